// Which time a point has data for, and the corrections made to the record.

import { h } from "./dom.js";
import { quiet, table, whole } from "./parts.js";
import { dated, duration, groupBy, when } from "./text.js";

// Later kinds are drawn over earlier ones, so that a short gap in a long record still shows.
const KINDS = { observed: "Observed", standstill: "Standstill", unobserved: "Unobserved", struck: "Struck out" };
const ACTIONS = { strike: "Struck out", scale: "Stresses", standstill: "Declared standstill", running: "Declared running" };
const POINTS_NAMED = 3;

const lengthMs = ({ from, to }) => Date.parse(to) - Date.parse(from);
const lasting = (...spans) => duration(spans.reduce((sum, span) => sum + lengthMs(span), 0) / 3.6e6);
const period = (span) => (dated(span.to) ? [whole(when(span.from)), " to ", whole(when(span.to))] : [`undated, ${lasting(span)}`]);

function strip(spans) {
  const all = { from: spans[0].from, to: spans.at(-1).to };
  const share = (span) => `${((100 * lengthMs(span)) / lengthMs(all)).toFixed(3)}%`;
  const piece = (span) =>
    h(`span.${span.kind}`, {
      style: `left: min(${share({ from: all.from, to: span.from })}, 100% - 3px); width: ${share(span)}`,
      title: `${KINDS[span.kind]} for ${lasting(span)}${dated(span.from) ? `, from ${when(span.from)}` : ""}`,
    });
  const pieces = Object.keys(KINDS).map((kind) => spans.filter((span) => span.kind === kind).map(piece));
  const ends = dated(all.to) ? [when(all.from), when(all.to)] : ["undated", lasting(all)];
  return h("div", h("div.strip", { role: "img", "aria-label": "Coverage over time" }, pieces), h("div.heading", ends.map(quiet)));
}

/** Of a `coverage` result. Undated data has a strip of its own, as it has no place in the calendar. */
export function coverageStrips({ spans, complete }) {
  if (!spans.length) return quiet("No coverage is stored yet.");
  const keys = Object.entries(KINDS).map(([kind, name]) => {
    const own = spans.filter((span) => span.kind === kind);
    return h("span.whole", h(`span.swatch.${kind}`), `${name}: ${own.length ? lasting(...own) : "none"}`);
  });
  const eras = [...groupBy(spans, (span) => dated(span.from)).values()];
  return [eras.map(strip), h("div.key", keys), !complete && quiet(`These are only the latest ${spans.length} stretches of its life.`)];
}

export function resolutionTable({ periods }) {
  const rows = periods.map((each) => [period(each), whole(duration(each.longest_s / 3600))]);
  return table(["Data of", "Can be corrected in steps of at most"], rows, "Nothing is stored that could be corrected.");
}

export function correctionsTable(corrections) {
  const few = (ids) => ids.slice(0, POINTS_NAMED).join(", ") + (ids.length > POINTS_NAMED ? ` and ${ids.length - POINTS_NAMED} more` : "");
  const rows = corrections.toReversed().map((each) => [
    String(each.number),
    [h(each.undone ? "s" : "span", ACTIONS[each.action], each.factor && ` × ${each.factor}`), each.undone && " (undone)"],
    period(each),
    few(each.points) || "the machine",
    [h("p", each.why), quiet(`made ${when(each.made)}`), each.undone && [h("p", `Undone: ${each.undone_why}`), quiet(when(each.undone))]],
  ]);
  return table(["No.", "Correction", "Period", "Points", "Reason"], rows, "No corrections.");
}
