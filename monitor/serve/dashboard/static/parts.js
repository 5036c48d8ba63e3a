// The pieces that views are made of.

import { captureLink } from "./capture-link.js";
import { card, h } from "./dom.js";
import { amount, chance, count, drift, duration, figureText, groupBy, known, lacking, life, lifeRange, percent, shift, SIGNS, small, when } from "./text.js";

const STATE_NAMES = { danger: "Danger", alert: "Alert", doubt: "Doubtful", starting: "Starting", well: "Well" };
const SENSOR_FAULTS_SHOWN = 6;

export const pointAddress = (point) => `#point/${encodeURIComponent(point.id)}`;
export const pointLink = (point) => h("a", { href: pointAddress(point) }, point.id);
export const tag = (state, text = STATE_NAMES[state]) => h(`span.tag.${state}`, `${SIGNS[state]} ${text}`.trim());
export const whole = (text) => h("span.whole", text);
export const quiet = (text) => h("p.quiet", text);
export const tile = (name, value, ...notes) => h("section.card.tile", quiet(name), h("p.value", value), notes.map((note) => note && quiet(note)));
const provisionalMark = (point) => point.provisional && [" ", h("span.provisional", { title: lacking(point) }, "provisional")];
export const markedLife = (point) => [whole(life(point)), provisionalMark(point)];
export const alarmState = (alarm) => (!alarm.active ? "well" : alarm.class === "machine" ? alarm.level : "doubt");
export const byGravity = (stateOf) => (a, b) => Object.keys(SIGNS).indexOf(stateOf(a)) - Object.keys(SIGNS).indexOf(stateOf(b));

/** A function from a point to the gravest of its machine alarms, else to whether its data can be believed. */
export function pointStates(alarms, { starting }) {
  const levels = new Map();
  for (const alarm of alarms.filter((each) => each.active && each.class === "machine")) {
    for (const id of alarm.points) if (levels.get(id) !== "danger") levels.set(id, alarm.level);
  }
  return (point) => levels.get(point.id) ?? (starting ? "starting" : point.quality === "good" ? "well" : "doubt");
}

export function table(headings, rows, whenEmpty) {
  if (!rows.length) return quiet(whenEmpty);
  const head = headings && h("thead", h("tr", headings.map((heading) => h("th", heading))));
  return h("div.scroll", h(head ? "table" : "table.headless", head, h("tbody", rows.map((row) => h("tr", row.map((cell) => h("td", cell)))))));
}

export function choices(setting, options, chosen) {
  const button = ([key, { name }]) => h("button", { "data-set": setting, value: key, "aria-pressed": String(key === chosen) }, name);
  return h("div.choices", Object.entries(options).map(button));
}

function usedBar(point) {
  const filled = h("span", { style: `width: ${Math.min(100 * point.life_used, 100).toFixed(0)}%` });
  return h("span.whole", h("span.bar", filled), percent(point.life_used));
}

export function pointsTable(points, stateOf, wide = false) {
  const headings = ["Point", "Residual life", "Life used", "Amplitude", "State"];
  if (wide) headings.splice(4, 0, "Frequency", "Drift", "Life, 10% to 90%", "Failure probability");
  const rows = points.map((point) => [
    pointLink(point),
    markedLife(point),
    usedBar(point),
    whole(amount(point.amplitude_mpa, "MPa")),
    ...(wide
      ? [
          whole(amount(point.current_frequency_hz ?? point.frequency_hz, "Hz", 1)),
          whole(drift(point)),
          whole(lifeRange(point) ?? "–"),
          whole(chance(point.failure_probability)),
        ]
      : []),
    tag(stateOf(point)),
  ]);
  return h(wide ? "div.wide" : "div", table(headings, rows, "No point matches."));
}

/** `wheel` is an entry of `wheels` in the `life` result. It is `measured` once any of its blades has been. */
export function wheelMotion({ name, waves, torsion }, measured) {
  const none = (what) => (measured ? `No ${what} stands out.` : "Nothing has been measured yet.");
  const cells = (line) => [amount(line.frequency_hz, "Hz", 1), amount(line.amplitude_um, "µm"), amount(line.decrement, "", 3)].map(whole);
  const ofWaves = waves.map((wave) => [String(wave.nodal_diameter), ...cells(wave), [wave.mode ?? "–", wave.flutter && ": flutter"]]);
  const ofTorsion = torsion.map((line) => [amount(line.amplitude_deg, "°", 4), ...cells(line)]);
  return h(
    "div.columns",
    card(`Waves of ${name}`, null, table(["Nodal diameter", "Frequency", "Amplitude", "Decrement", "Mode"], ofWaves, none("wave"))),
    card(`Torsion of the shaft at ${name}`, null, table(["Twist", "Frequency", "At the tips", "Decrement"], ofTorsion, none("torsion"))),
  );
}

export function alarmsTable(alarms, points) {
  const rows = alarms.toSorted(byGravity(alarmState)).map((alarm) => {
    const only = alarm.points.length === 1 && points.find((point) => point.id === alarm.points[0]);
    const name = !alarm.active ? "Returned" : { sensor: "Sensor", system: "System" }[alarm.class];
    return [
      tag(alarmState(alarm), name),
      [h("p", only ? h("a", { href: pointAddress(only) }, alarm.message) : alarm.message), quiet([`since ${when(alarm.since)}`, captureLink(alarm.subject, alarm.since)])],
      alarm.acknowledged ? quiet("Acknowledged") : h("button", { "data-acknowledge": alarm.id }, "Acknowledge"),
    ];
  });
  return table(null, rows, "No alarms.");
}

/** The answer to "are the blades well?". Bad data is never an answer of yes. */
export function verdict({ points, ranked, alarms, old, status }) {
  const active = alarms.filter((alarm) => alarm.active).toSorted(byGravity(alarmState));
  const watched = points.filter((point) => !point.faults.includes("silent_blade"));
  const blind = watched.filter((point) => point.quality === "bad");
  const doubtful = watched.filter((point) => point.quality !== "good");
  const provisional = ranked.filter((point) => point.provisional);
  const caveat =
    provisional.length > 0 &&
    quiet(`${count(provisional.length, "point")} with a provisional life, too doubtful to plan on. ${provisional[0].id}: ${lacking(provisional[0])}.`);
  const say = (state, headline, detail) => h(`section.card.verdict.${state}`, h("h1", `${SIGNS[state]} ${headline}`.trim()), h("p", detail), caveat);
  const others = active.length > 1 ? ` (and ${count(active.length - 1, "more alarm")})` : "";
  if (active[0]?.class === "machine") return say(active[0].level, STATE_NAMES[active[0].level], active[0].message + others);
  if (old) return say("doubt", "The state of the machine is not known", "No fresh figures are coming.");
  if (status.starting) return say("starting", "Starting", `Nothing has been measured since the start. Figures are as last stored${active.length ? `, with ${count(active.length, "alarm")}` : ""}.`);
  if (blind.length) return say("doubt", `No reliable data for ${count(blind.length, "point")}`, `${blind[0].id}: ${blind[0].reason}`);
  if (active.length) return say("doubt", "The monitoring needs attention", active[0].message + others);
  if (doubtful.length) return say("well", "No alarms", `The figures of ${count(doubtful.length, "point")} are uncertain: see sensor health.`);
  if (provisional.length) return say("well", "No alarms", `Good data for ${count(points.length, "point")}.`);
  return say("well", "All is well", `No alarms, and good data for ${count(watched.length, "point")}.`);
}

export function sensorHealth({ points, status }) {
  const trouble = [...groupBy(points.filter((point) => point.quality !== "good" && !status.starting), (point) => `${point.quality}: ${point.reason}`)];
  const faults = trouble.toSorted().slice(0, SENSOR_FAULTS_SHOWN).map(([, some]) => [
    [pointLink(some[0]), some.length > 1 && whole(` and ${some.length - 1} more`)],
    some[0].reason,
    tag("doubt", some[0].quality === "bad" ? "Bad" : "Uncertain"),
  ]);
  const sources = status.sources.map((source) => [
    whole(`Source ${source.name}`),
    source.message ?? "",
    tag(["running", "ended", status.starting && "waiting"].includes(source.state) ? "well" : "doubt", source.state[0].toUpperCase() + source.state.slice(1)),
  ]);
  const store = ["Store", status.store.message ?? "", status.store.ok ? tag("well", "Writing") : tag("doubt", "Away")];
  return card("Sensor health", null, table(null, [...faults, ...sources, store]));
}

export function lifeTile(name, point) {
  const range = lifeRange(point);
  const end = point.end_of_life && `ends about ${point.end_of_life}`;
  return tile(name, [life(point), provisionalMark(point)], range && `10% to 90%: ${range}`, end, lacking(point));
}

export function probabilityTile(point, ...notes) {
  const by = point.failure_probability_by;
  return tile("Failure probability", [chance(point.failure_probability), by && provisionalMark(point)], by ? [notes, `before ${by}`] : point.life_range_note);
}

export function pointTiles(point) {
  const seen = `${duration(point.observed_s / 3600)} observed` + (point.unobserved_s ? `, ${duration(point.unobserved_s / 3600)} not` : "");
  const own = {
    rotor: () => tile("Creep damage", small(point.creep_damage), `fatigue damage ${small(point.fatigue_damage)}, ${count(point.starts, "start")}`),
    crack: () =>
      tile("Depth", amount(point.depth_mm, "mm", 2), `critical at ${amount(point.critical_depth_mm, "mm", 2)}`, point.next_inspection && `inspect by ${point.next_inspection}`),
  }[point.kind];
  const frequency = [
    amount(point.current_frequency_hz ?? point.frequency_hz, "Hz", 1),
    known(point.frequency_drift_percent) && `, drift ${drift(point)}`,
    known(point.static_shift_mm) && `, shift ${shift(point)}`,
  ];
  return h(
    "div.tiles",
    lifeTile("Residual life", point),
    tile("Life used", percent(point.life_used), seen),
    probabilityTile(point),
    own?.() ?? tile("Amplitude", amount(point.amplitude_mpa, "MPa"), `largest ${amount(point.max_amplitude_mpa, "MPa")}`, frequency),
  );
}

/** Every figure of the point's kind. `figures` is the table that the query of that name gives. */
export function figureList(point, figures) {
  const own = figures.filter((figure) => figure.kinds.includes(point.kind));
  return h("dl.figures", own.map((figure) => h("div", h("dt", figure.label), h("dd", figureText(point, figure)))));
}
