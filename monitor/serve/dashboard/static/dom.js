// Elements, made so that a name can only ever be text.

import { known } from "./text.js";

const SVG_TAGS = new Set(["svg", "g", "path", "circle", "text", "title"]);

/** h("p.quiet", {title: "…"}, children…). Strings become text nodes; false and null are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const name = tag.replace("svg:", "");
  const element =
    SVG_TAGS.has(tag) || name !== tag
      ? document.createElementNS("http://www.w3.org/2000/svg", name)
      : document.createElement(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const given = (value) => known(value) && value !== false;
  if (children[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(children.shift())) if (given(value)) element.setAttribute(key, value);
  }
  element.append(...children.flat(Infinity).filter(given));
  return element;
}

export const card = (title, extra, ...body) => h("section.card", h("div.heading", h("h2", title), extra), body);

/** Changes only what differs, so that focus, selections, zooms and half-made clicks survive an update. */
export function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.dataset?.chart !== fresh.dataset?.chart) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) return old.data === fresh.data || (old.data = fresh.data);
  if (old.dataset.chart) return;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old.nodeName === "INPUT" && old.value !== fresh.value) old.value = fresh.value; // once typed in, it ignores its attribute
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, i) => (before[i] ? patch(before[i], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}
