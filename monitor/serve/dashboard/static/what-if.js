// The lives, were the machine run to a plan. A forecast is costly, so it is asked for only on request.

import { call } from "./api.js";
import { card, h } from "./dom.js";
import { markedLife, pointLink, quiet, table, tag, whole } from "./parts.js";
import { count, lacking, lifeRange, when } from "./text.js";

const PATIENCE_MS = 120000;
const MOST_LISTED = 50;
const YEARLY = { hours_per_year: "Running hours a year", starts_per_year: "Starts a year" };
const BAND = { from_mw: "From, MW", to_mw: "To, MW", percent: "Share of the hours, %" };
const NUMBER = /^(\d+\.?\d*|\.\d+)$/; // no comma, since 6,000 is six to some

const blank = (labels) => Object.fromEntries(Object.keys(labels).map((key) => [key, ""]));
const typed = { ...blank(YEARLY), bands: [blank(BAND)] };
let answer = {};

function number(text, label) {
  if (NUMBER.test(text.trim())) return Number(text);
  throw new Error(`${label}: write a number of 0 or more, such as 6000 or 12.5${text.trim() ? `, not "${text}"` : ""}.`);
}

/** The query's parameters. What is left empty stays as it has been. */
function parameters() {
  const yearly = Object.entries(YEARLY).filter(([key]) => typed[key].trim()).map(([key, label]) => [key, number(typed[key], label)]);
  const loads = typed.bands.flatMap((band, i) => {
    if (!Object.values(band).join("").trim()) return [];
    const [from, to, percent] = Object.entries(BAND).map(([key, label]) => number(band[key], `Band ${i + 1}. ${label}`));
    if (to <= from) throw new Error(`Band ${i + 1} must end at a higher load than it begins.`);
    return [{ from_mw: from, to_mw: to, share: percent / 100 }];
  });
  if (loads.reduce((sum, load) => sum + load.share, 0) > 1 + 1e-9) throw new Error("The shares add up to more than 100%.");
  return { ...Object.fromEntries(yearly), loads: JSON.stringify(loads) };
}

async function ask(render) {
  if (answer.waiting) return;
  const plan = JSON.stringify(typed);
  answer = { waiting: true };
  render();
  try {
    const result = await call("forecast", parameters(), { signal: AbortSignal.timeout(PATIENCE_MS) });
    answer = { result, plan, at: new Date().toISOString() };
  } catch (error) {
    answer = { error: error.message.replaceAll("the plan: ", "").replace(/\w+_per_year/g, (key) => YEARLY[key]) };
  }
  render();
}

/** `render` is called whenever the panel has changed. */
export function listenToPlan(render) {
  addEventListener("input", ({ target: { dataset, value } }) => {
    if (!dataset?.plan) return;
    (typed.bands[dataset.band] ?? typed)[dataset.plan] = value;
    render();
  });
  addEventListener("click", ({ target: { dataset } }) => {
    if (dataset?.addBand) typed.bands.push(blank(BAND));
    else if (dataset?.removeBand) typed.bands.splice(Number(dataset.removeBand), 1);
    else return;
    render();
  });
  addEventListener("submit", (event) => {
    event.preventDefault();
    ask(render);
  });
}

function fields(labels, values, more) {
  const input = (key) => h("input", { inputmode: "decimal", autocomplete: "off", "data-plan": key, value: values[key], ...more });
  return Object.entries(labels).map(([key, label]) => h("label", label, input(key)));
}

function planForm() {
  const band = (values, i) => h("div.fields", fields(BAND, values, { "data-band": i }), h("button", { type: "button", "data-remove-band": i }, "Remove"));
  return h(
    "form.stack",
    h("div.fields", fields(YEARLY, typed, { placeholder: "as so far" })),
    h("div.stack", typed.bands.map(band)),
    h("div.fields", h("button", { type: "button", "data-add-band": true }, "Add a band of load"), h("button", { type: "submit" }, "Forecast")),
    h("p.mistake", { role: "alert" }, answer.error),
  );
}

function livesCard(present) {
  const { result, plan, at } = answer;
  const [planned, now] = [result.points, present].map((points) => new Map(points.map((point) => [point.id, point])));
  const rows = result.ranking.slice(0, MOST_LISTED).map((id) => {
    const point = planned.get(id);
    return [
      pointLink(point),
      markedLife(point),
      whole(lifeRange(point) ?? "–"),
      whole(point.end_of_life ?? "–"),
      whole(point.costliest_state ?? "–"),
      now.has(id) ? markedLife(now.get(id)) : "–",
      [point.reason && h("p", tag("doubt", `Data ${point.quality}`), " ", h("span.quiet", point.reason)), quiet(lacking(point))],
    ];
  });
  const headings = ["Point", "Life with this plan", "10% to 90%", "End of life", "Costs most", "Life as run so far", "Note"];
  const more = result.ranking.length - rows.length;
  const state = plan === JSON.stringify(typed) ? quiet(`Worked out at ${when(at)}`) : h("strong", "The plan has changed since. Press Forecast.");
  return card("Lives in running time, shortest first", state, table(headings, rows), more > 0 && quiet(`${count(more, "more point")}, none with a shorter life.`));
}

export function whatIfView({ points }) {
  return [
    card("What if the machine is run like this?", quiet("What you leave empty stays as it has been"), planForm()),
    answer.result ? livesCard(points) : answer.waiting && card("Working it out…"),
  ];
}
