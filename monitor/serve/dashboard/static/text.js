"use strict";
// Figures as a person would say them, and elements made so that a name can only ever be text.

const HOURS_A_YEAR = 8766;
const UNITS = [["years", HOURS_A_YEAR], ["days", 24], ["hours", 1], ["minutes", 1 / 60], ["seconds", 1 / 3600]];
const SVG_TAGS = new Set(["svg", "g", "path", "circle", "text", "title"]);
const SIGNS = { danger: "◆", alert: "▲", doubt: "?", well: "" };

const known = (value) => value !== null && value !== undefined;
const unitOf = (hours) => UNITS.find(([, size]) => hours >= 2 * size) ?? UNITS.at(-1);
const significant = (value, digits) => value.toLocaleString("en-GB", { maximumSignificantDigits: digits });
const count = (number, noun) => `${number.toLocaleString("en-GB")} ${noun}${number === 1 ? "" : "s"}`;
const when = (iso) => (iso ? iso.slice(0, 19).replace("T", " ") : "–");
const small = (value) => (value && value < 1e-3 ? value.toExponential(2) : significant(value, 3));

function amount(value, unit, decimals = 0) {
  if (!known(value)) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return value.toLocaleString("en-GB", digits) + (unit === "%" ? "%" : ` ${unit}`);
}

function percent(share) {
  if (!known(share)) return "–";
  return share > 0 && share < 1e-6 ? "< 0.0001%" : share > 9 ? "> 900%" : `${significant(100 * share, 3)}%`;
}

// The models say little about smaller probabilities.
const chance = (probability) => (known(probability) && probability < 1e-5 ? "< 0.001%" : percent(probability));

function duration(hours) {
  if (!known(hours)) return "unknown";
  if (hours > 1000 * HOURS_A_YEAR) return "over 1,000 years";
  const [name, size] = unitOf(hours);
  const text = hours / size >= 10 ? Math.round(hours / size).toLocaleString("en-GB") : significant(hours / size, 2);
  return text === "1" ? "1 second" : `${text} ${name}`;
}

const lifeText = (hours) => (hours === 0 ? "used up" : duration(hours));

function life(point) {
  if (known(point.residual_life_h)) return lifeText(point.residual_life_h);
  return point.quality === "good" && point.observed_s ? "no damage seen" : "unknown";
}

function lifeRange(point) {
  const range = point.life_range_h;
  return range ? [...new Set([range.p10, range.p90].map((hours) => lifeText(hours ?? Infinity)))].join(" to ") : null;
}

function byUrgency(points) {
  const hours = (point) => point.residual_life_h ?? Number.MAX_VALUE;
  return points.toSorted((a, b) => hours(a) - hours(b) || b.life_used - a.life_used);
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

/** h("p.quiet", {title: "…"}, children…). Strings become text nodes; false and null are left out. */
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const name = tag.replace("svg:", "");
  const element =
    SVG_TAGS.has(tag) || name !== tag
      ? document.createElementNS("http://www.w3.org/2000/svg", name)
      : document.createElement(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const present = (value) => known(value) && value !== false;
  if (children[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(children.shift())) if (present(value)) element.setAttribute(key, value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

const card = (title, extra, ...body) => h("section.card", h("div.heading", h("h2", title), extra), body);
