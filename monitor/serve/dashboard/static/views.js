// Each view is a function of the latest `updates` result and the user's choices. The result also has
// `ranked`, the points with the most urgent first, and `stateOf`, which gives a point's state.

import { asked } from "./api.js";
import { captureLink } from "./capture-link.js";
import { campbellChart, forecastChart, histogramChart, operatingChart, trendChart } from "./charts.js";
import { correctionsTable, coverageStrips, resolutionTable } from "./coverage.js";
import { cycleCharts } from "./cycle-charts.js";
import { card, h } from "./dom.js";
import { alarmsTable, byGravity, choices, figureList, lifeTile, markedLife, pointAddress, pointLink, pointsTable, pointTiles, probabilityTile, quiet, sensorHealth, table, tag, tile, verdict, wheelMotion, whole } from "./parts.js";
import { chart } from "./plots.js";
import { captureView, isGauge, signalsLink, signalsView } from "./signals.js";
import { lookingBack, SPANS } from "./spans.js";
import { startCards, STARTS_LISTED } from "./starts.js";
import { amount, count, drift, known, shift, when } from "./text.js";
import { MEASURES, wheelMap, wheelsOf } from "./wheel.js";
import { shiftLevels, wheelCharts } from "./wheel-charts.js";
import { whatIfView } from "./what-if.js";

const TREND_SPANS = { minutes: { name: "10 min", hours: 1 / 6 }, ...SPANS };
const KINDS = { "": { name: "All" }, alarm: { name: "Alarms" }, audit: { name: "Changes" }, gap: { name: "Gaps" }, note: { name: "Notes" }, start: { name: "Starts" } };
const TRENDS = { amplitude_mpa: "Amplitude, MPa", frequency_hz: "Frequency, Hz", cumulative_damage: "Damage", speed_rpm: "Speed, rpm" };
const MOST_LISTED = 200;

const isPart = (point) => point.kind === "rotor" || point.kind === "crack";
/** Holds the place of what comes and goes, so that the charts below it are not made anew. */
const slot = (element) => element || h("div", { hidden: "" });
const measureChoices = (chosen) => choices("measure", MEASURES, chosen.measure);

function overview(latest, chosen) {
  const { points, ranked, alarms, status, stateOf } = latest;
  const riskiest = points.reduce((a, b) => ((b.failure_probability ?? -1) > (a.failure_probability ?? -1) ? b : a));
  const wheels = [...wheelsOf(points)].map(([name, blades]) =>
    card(`Wheel ${name}`, measureChoices(chosen), wheelMap(blades, MEASURES[chosen.measure], stateOf, pointAddress)),
  );
  const lives = card("Shortest lives", h("a.quiet", { href: "#points" }, "All points"), pointsTable(ranked.slice(0, 5), stateOf));
  const running = known(status.running) ? (status.running ? "running" : "standing") : "not measured";
  return [
    verdict(latest),
    h(
      "div.tiles",
      lifeTile(["Shortest life: ", pointLink(ranked[0])], ranked[0]),
      probabilityTile(riskiest, pointLink(riskiest), ", "),
      tile("Speed", amount(status.speed_rpm, "rpm"), running),
      tile("Load", amount(status.load_mw, "MW"), !known(status.load_mw) && "not measured"),
    ),
    h(
      "div.columns",
      h("div.stack", card("Alarms", null, alarmsTable(alarms, points)), lives, wheels.length > 0 && sensorHealth(latest)),
      h("div.stack", wheels.length ? wheels : [trendCard(ranked[0], chosen, ["cumulative_damage"], `Damage of ${ranked[0].id}`, ""), sensorHealth(latest)]),
    ),
  ];
}

function wheelsView({ points, wheels, alarms, status, stateOf }, chosen) {
  const measure = MEASURES[chosen.measure];
  return [...wheelsOf(points)].map(([name, blades]) => {
    const worst = blades.toSorted((a, b) => Math.abs(measure.of(b) ?? 0) - Math.abs(measure.of(a) ?? 0)).toSorted(byGravity(stateOf)).slice(0, 16);
    const measured = (point) => (measure === MEASURES.drift ? [drift(point), shift(point)] : [measure.text(measure.of(point))]);
    const headings = measure === MEASURES.drift ? [measure.name, "Shift"] : [measure.name];
    const rows = worst.map((point) => [pointLink(point), ...measured(point).map(whole), markedLife(point), tag(stateOf(point))]);
    const map = h(
      "div.columns.large",
      card(`Wheel ${name}`, measureChoices(chosen), wheelMap(blades, measure, stateOf, pointAddress)),
      card("Worst blades", null, table(["Point", ...headings, "Residual life", "State"], rows)),
    );
    return [map, wheelCharts(name, status, chosen, shiftLevels(blades, alarms)), wheels.filter((wheel) => wheel.name === name).map((wheel) => wheelMotion(wheel, blades.some((point) => point.observed_s > 0)))];
  });
}

function trendCard(point, { span }, columns, title = "Trends", size = ".short") {
  const start = () => lookingBack(point.time, TREND_SPANS[span].hours);
  const history = asked("history", { point: point.id, max_rows: 600 }, start, span);
  const charts = columns.map((column) => chart(`${point.id}/${column}/${span}`, history, (rows) => trendChart(rows, column, TRENDS[column]), size));
  return card(title, choices("span", TREND_SPANS, span), charts);
}

const forecastCard = (point) => card("Life forecast", null, chart(`${point.id}/forecast`, { result: point }, forecastChart));

/** What `show` makes of an answer, which must not look empty while it is awaited or has failed. */
const answered = ({ result, error }, show) => (result ? show(result) : quiet(error ?? "Loading…"));

const rotorCards = (point) =>
  known(point.max_thermal_stress_mpa) && answered(asked("starts", { point: point.id, limit: STARTS_LISTED }), (result) => startCards(point, result));

function recordCards(id) {
  const corrections = asked("corrections");
  return answered(asked("coverage", { point: id }), (coverage) => {
    const own = (each) => !each.points.length || coverage.corrections.includes(each.number);
    return h(
      "div.stack",
      card("Coverage", null, coverageStrips(coverage), resolutionTable(coverage)),
      card("Corrections", null, answered(corrections, (all) => correctionsTable(all.corrections.filter(own)))),
    );
  });
}

function pointView({ points, alarms, stateOf }, chosen, id) {
  const point = points.find((each) => each.id === id);
  if (!point) return card("Unknown point", null, quiet(`There is no point ${id}.`));
  const own = alarms.filter((alarm) => alarm.points.includes(id));
  const histogram = asked("histogram", { point: id });
  const constants = Object.entries(histogram.result?.constants ?? {}).flatMap(([key, value]) => (key === "curve" ? Object.entries(value ?? {}) : [[key, value]]));
  const listed = constants.filter(([, value]) => known(value) && value.length !== 0).map(([key, value]) => `${key} = ${JSON.stringify(value).replaceAll('"', "").replaceAll(",", ", ")}`);
  return [
    h("div.heading", h("h1", id), signalsLink(point), tag(stateOf(point))),
    slot(point.reason && stateOf(point) !== "starting" && h("section.card.verdict.doubt", h("p", `? These figures are ${point.quality}: ${point.reason}.`))),
    slot(own.length > 0 && card("Alarms", null, alarmsTable(own, []))),
    pointTiles(point),
    h(
      "div.columns",
      trendCard(point, chosen, Object.keys(TRENDS).slice(isPart(point) ? 2 : 0)),
      h("div.stack", forecastCard(point), !isPart(point) && card("Cycles against the S-N curve", null, chart(`${id}/histogram`, histogram, histogramChart))),
    ),
    !isPart(point) && cycleCharts(id, chosen),
    rotorCards(point),
    recordCards(id),
    card("Figures", null, figureList(point, asked("figures").result?.figures ?? [])),
    card("Constants", null, quiet(listed.join(" · "))),
  ];
}

function operationView({ points, status }) {
  const campbell = ([name, blades]) =>
    card(
      `Campbell diagram of ${name}`,
      quiet("Circles are measured crossings, sized by amplitude"),
      chart(`campbell/${name}`, asked("crossings"), ({ crossings }) => campbellChart(blades, crossings, status.speed_rpm), ".tall"),
    );
  const map = chart("operating", asked("operating_map"), operatingChart, ".tall");
  return h("div.columns", [...wheelsOf(points)].map(campbell), card("Where not to run", quiet("Damage of the worst point, by speed and load"), map));
}

function partsView({ ranked, stateOf }, chosen) {
  return ranked.filter(isPart).map((point) => [
    h("div.heading", h("h1", pointLink(point), h("span.quiet", ` ${point.kind}`)), h("p", point.reason && `${point.reason} `, tag(stateOf(point)))),
    pointTiles(point),
    h("div.columns", trendCard(point, chosen, ["cumulative_damage"], "Damage", ""), forecastCard(point)),
    rotorCards(point),
  ]);
}

function pointsView({ ranked, stateOf }, { filter }) {
  const found = ranked.filter((point) => point.id.toLowerCase().includes(filter.toLowerCase()));
  const search = h("input", { type: "search", "data-set": "filter", placeholder: "Find a point", "aria-label": "Find a point", value: filter });
  const more = found.length > MOST_LISTED && quiet(`${count(found.length - MOST_LISTED, "more point")}, none with a shorter life.`);
  return card("Points, shortest life first", search, pointsTable(found.slice(0, MOST_LISTED), stateOf, true), more);
}

function logView(_, { kind }) {
  const kinds = kind ? [kind] : Object.keys(KINDS).filter(Boolean); // crossings would crowd out the rest
  const events = kinds.flatMap((each) => asked("events", { kind: each, limit: MOST_LISTED }).result?.events ?? []);
  const newest = events.toSorted((a, b) => Date.parse(b.time) - Date.parse(a.time)).slice(0, MOST_LISTED);
  const rows = newest.map((event) => [whole(when(event.time)), event.kind, event.subject, [event.message, captureLink(event.subject, event.time)]]);
  return [
    card("Corrections", null, answered(asked("corrections"), ({ corrections }) => correctionsTable(corrections))),
    card("Log, newest first", choices("kind", KINDS, kind), table(["Time", "Kind", "Subject", "Entry"], rows, "No entries.")),
  ];
}

export const VIEWS = {
  overview: { name: "Overview", view: overview },
  wheels: { name: "Wheels", view: wheelsView, needs: (point) => point.kind === "blade" },
  signals: { name: "Signals", view: signalsView, needs: isGauge },
  operation: { name: "Speed and load", view: operationView },
  parts: { name: "Rotors and cracks", view: partsView, needs: isPart },
  points: { name: "Points", view: pointsView },
  plan: { name: "What if", view: whatIfView },
  log: { name: "Log", view: logView },
  point: { view: pointView },
  capture: { view: captureView },
};
