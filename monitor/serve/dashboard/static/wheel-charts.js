// A wheel's all-blade spectrum, its waves against the engine orders, and its stack plot.

import { asked } from "./api.js";
import { axis, greatest, GREY, INK, label, line, PALE, plain } from "./charts.js";
import { card, h } from "./dom.js";
import { choices, quiet, tag } from "./parts.js";
import { chart } from "./plots.js";
import { amount, known, when } from "./text.js";

const SCALES = { linear: { name: "Linear" }, log: { name: "Logarithmic" } };
const [DOUBT, DANGER, FAINT] = ["#7a58c4", "#d5261d", "#c5cbd1"];
const LEVEL_COLOURS = { alert: "#8a5300", danger: DANGER };
const PROBE_COLOURS = ["#1f5f99", "#2e8b7a", "#7d6b4f", "#5aa7d6", "#2a3138", "#8aa84b"]; // none of those of trouble
const PROBE_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star"];
const OLD_AFTER_MS = 60000; // a look every 5 s, a commit every 10 s and the page's own wait fit well within it
const MOST_LABELS = 6;
const LABELS_APART = 0.11; // of the axis
const [MINOR, FLANK] = [0.2, 0.25]; // of a stronger wave's amplitude and frequency
const MOST_ORDER_LINES = 16;
const LEAST_SHIFT_MM = 0.1; // the axis is never finer, or noise would look like a lean
const NO_SPECTRUM = "No spectrum yet. It takes six blades or more, above 480 rpm";

/** The next of `steps` times a power of ten, so that an axis does not breathe with each update. */
function rounded(value, steps = [1, 1.5, 2, 3, 4, 6, 8, 10]) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * steps.find((step) => step * decade >= value);
}

const tickStep = (least) => rounded(Math.max(least, 1), [1, 2, 5, 10]);
const signed = (diameter) => (diameter > 0 ? `+${diameter}` : String(diameter).replace("-", "−"));

/** Far weaker than a neighbour of the same diameter. */
const minor = (wave, all) =>
  all.some((other) => other.nodal_diameter === wave.nodal_diameter && Math.abs(wave.frequency_hz / other.frequency_hz - 1) < FLANK && wave.amplitude_um < MINOR * other.amplitude_um);

function spectrumChart({ frequency_hz: hz, amplitude_um: um, speed_rpm: rpm, peaks: all }, scale) {
  if (!hz.length) return { empty: NO_SPECTRUM };
  const [top, log] = [rounded(1.15 * greatest(um) || 1), scale === "log"];
  const height = ({ seen_hz: seen }) => um[Math.round(((hz.length - 1) * seen) / hz.at(-1))];
  const words = (peak) => `${known(peak.nodal_diameter) ? `ND ${signed(peak.nodal_diameter)}` : "Torsion"}, ${amount(peak.frequency_hz, "Hz", 1)}`;
  const peaks = all.filter((peak) => !minor(peak, all));
  const labelled = [];
  for (const peak of peaks) if (labelled.every((other) => Math.abs(other.seen_hz - peak.seen_hz) > LABELS_APART * hz.at(-1))) labelled.push(peak);
  const side = ({ seen_hz: seen }) => (seen > (1 - LABELS_APART) * hz.at(-1) ? "top left" : "top right");
  const marks = {
    mode: "markers+text", x: peaks.map((peak) => peak.seen_hz), y: peaks.map(height), marker: { symbol: "circle-open", color: INK, size: 8 },
    text: peaks.map((peak) => (labelled.slice(0, MOST_LABELS).includes(peak) ? words(peak) : "")), textposition: peaks.map(side), textfont: { color: INK },
    hovertext: peaks.map((peak) => `${words(peak)} on the blade, ${amount(peak.amplitude_um, "µm", 1)}`), hoverinfo: "text",
  };
  const orders = hz.map((each) => (60 * each) / rpm);
  const hovertemplate = "%{x:.1f} Hz, order %{customdata:.2f}<br>%{y:.3g} µm<extra></extra>";
  const floor = Math.floor(Math.log10(um.toSorted((a, b) => a - b)[um.length >> 4] || top / 1e4));
  const range = log ? [floor, Math.log10(3 * top)] : [0, top];
  return {
    data: [line(hz, um, { width: 1 }, { customdata: orders, hovertemplate }), marks],
    layout: {
      xaxis: axis("Frequency at the probes, Hz", { range: [0, 10 * Math.ceil(hz.at(-1) / 10 - 0.1)] }),
      yaxis: axis("Tip amplitude, µm (0 to peak)", { type: scale, range, ...(log && { dtick: 1, exponentformat: "none" }) }),
    },
  };
}

/** The interference diagram: an order drives a wave only where both frequency and diameter meet. */
function waveChart({ waves, engine_orders: orders, blades }) {
  if (!orders.length) return { empty: NO_SPECTRUM };
  const [speedHz, half] = [orders[0].frequency_hz, Math.floor(blades / 2)];
  const topHz = (orders.length + 0.4) * speedHz;
  const every = Math.ceil(orders.length / MOST_ORDER_LINES);
  const lined = orders.filter(({ order }) => order % every === 0);
  const data = lined.map(({ frequency_hz: hz }) => line([-1, half + 1], [hz, hz], { color: FAINT, width: 1, dash: "dot" }, { hoverinfo: "skip", showlegend: false }));
  const annotations = lined.map(({ order, frequency_hz: hz }) => label(1, hz, `${order}×`, { xref: "paper", yanchor: "middle" }));
  const path = [{ order: 0, nodal_diameter: 0, frequency_hz: 0 }, ...orders];
  data.push(
    line(path.map((each) => Math.abs(each.nodal_diameter)), path.map((each) => each.frequency_hz), { color: GREY, width: 1.2 }, {
      name: "Engine orders", mode: "lines+markers", marker: { size: 5 }, hoverinfo: "text",
      hovertext: path.map((each) => `${each.order}× drives ND ${signed(each.nodal_diameter)} at ${amount(each.frequency_hz, "Hz", 1)}`),
    }),
  );
  const largest = greatest(waves.map((wave) => wave.amplitude_um));
  const words = (wave) => `ND ${signed(wave.nodal_diameter)}, ${amount(wave.frequency_hz, "Hz", 1)}, ${amount(wave.amplitude_um, "µm")}`;
  const kinds = [
    ["Backward (+)", "triangle-left", (wave) => wave.nodal_diameter > 0],
    ["Forward (−)", "triangle-right-open", (wave) => wave.nodal_diameter < 0],
    ["In phase", "circle-open", (wave) => wave.nodal_diameter === 0],
    ["Flutter", "diamond", (wave) => wave.flutter],
  ];
  for (const [name, symbol, holds] of kinds) {
    const some = waves.filter((wave) => holds(wave) && wave.flutter === (name === "Flutter"));
    if (!some.length) continue;
    data.push({
      name, mode: "markers", x: some.map((wave) => Math.abs(wave.nodal_diameter)), y: some.map((wave) => wave.frequency_hz),
      marker: { symbol, color: name === "Flutter" ? DANGER : INK, opacity: some.map((wave) => (minor(wave, waves) && !wave.flutter ? 0.25 : 1)), size: some.map((wave) => 7 + 13 * Math.sqrt(wave.amplitude_um / largest)) },
      hovertext: some.map((wave) => `${words(wave)}<br>${plain(wave.mode ?? "no mode")}, decrement ${amount(wave.decrement, "", 3)}`), hoverinfo: "text",
    });
  }
  if (waves.length) {
    const at = Math.abs(waves[0].nodal_diameter);
    const arrow = { showarrow: true, ax: at > half / 2 ? -30 : 30, ay: 44, standoff: 10, arrowwidth: 1, bgcolor: "#fff", font: { color: INK } };
    annotations.push(label(at, waves[0].frequency_hz, `Strongest: ${words(waves[0])}`, { xanchor: at > half / 2 ? "right" : "left", yanchor: "top", ...arrow }));
  } else annotations.push(label(0.5, 0.5, "No wave stands out", { xref: "paper", yref: "paper", xanchor: "center" }));
  const xaxis = axis("Nodal diameter", { range: [-0.7, half + 0.7], dtick: tickStep(half / 16) });
  const yaxis = axis("Frequency on the blade, Hz", { range: [0, 10 * Math.round(topHz / 10)], showgrid: false });
  return { data, layout: { showlegend: true, annotations, xaxis, yaxis, margin: { l: 84, r: 40, t: 8, b: 36 } } };
}

/** `levels` has the level of each blade whose shift is in alarm. */
function stackChart({ stack, probes_deg: probes }, levels) {
  if (!stack.length) return { empty: "No blade has been seen at 480 rpm or more" };
  const x = stack.map((each) => each.blade);
  const hovertemplate = "Blade %{x}: %{y:.3f} mm<extra>%{fullData.name}</extra>";
  const [baselines, shifts] = [stack.map((each) => each.baseline_mm), stack.map((each) => each.shift_mm)];
  const learnt = baselines.some(known);
  const data = probes.map((angle, p) => {
    const y = stack.map((each) => each.position_mm[p]);
    const [color, symbol] = [PROBE_COLOURS[p % PROBE_COLOURS.length], PROBE_SYMBOLS[p % PROBE_SYMBOLS.length]];
    return line(x, y, { color, width: 1 }, { name: `Probe at ${angle}°${y.some(known) ? "" : ": no pulses"}`, mode: "lines+markers", marker: { symbol, size: 5 }, hovertemplate });
  });
  if (learnt) data.unshift(line(x, baselines, { color: FAINT, width: 6 }, { name: "Baseline", hovertemplate }));
  data.push({ type: "bar", name: "Shift", x, y: shifts, yaxis: "y2", marker: { color: x.map((blade) => LEVEL_COLOURS[levels.get(blade)] ?? INK) }, showlegend: false, hovertemplate });
  const absent = stack.filter((each) => each.state !== "seen");
  const band = ({ blade, state }) => ({ type: "rect", layer: "below", yref: "paper", x0: blade - 0.5, x1: blade + 0.5, y0: 0, y1: 1, line: { width: 0 }, fillcolor: state === "silent" ? PALE : "#efe9fb" });
  const annotations = absent.map(({ blade, state }) =>
    label(blade, 1, `${blade}: ${state === "silent" ? "silent" : "? no pulses"}`, { yref: "paper", xanchor: "center", yanchor: "top", textangle: -90, font: { size: 11, color: state === "silent" ? INK : DOUBT } }),
  );
  if (!learnt) annotations.push(label(0.5, 0.12, "No baseline: it takes a steady speed, and three blades", { xref: "paper", yref: "paper", xanchor: "center" }));
  const reach = (values, least) => [-1, 1].map((side) => side * rounded(1.05 * Math.max(least, greatest(values.map(Math.abs)))));
  const zero = { zeroline: true, zerolinecolor: FAINT };
  const layout = {
    showlegend: true, shapes: absent.map(band), annotations,
    xaxis: axis("Blade", { range: [0.4, x.length + 0.6], dtick: tickStep(x.length / 30), anchor: "y2" }),
    yaxis: axis("Lead of the tip, mm", { domain: [0.33, 1], range: reach([...baselines, ...stack.flatMap((each) => each.position_mm)], LEAST_SHIFT_MM), ...zero }),
    yaxis2: axis("Shift, mm", { domain: [0, 0.26], range: reach(shifts, LEAST_SHIFT_MM), ...zero }),
  };
  return { data, layout };
}

/** When and at what speed a view was measured. It outlasts a stop, and must not pass for the present. */
function measuredAt({ result }, { data_time: now }) {
  if (!result?.time) return h("p");
  const old = Date.parse(now) - Date.parse(result.time) > OLD_AFTER_MS;
  return h("p.quiet", old && [tag("doubt", "Not current"), " "], `${amount(result.speed_rpm, "rpm")}, ${when(result.time)}`);
}

/** By blade, the level of the standing alarm on its shift. */
export function shiftLevels(blades, alarms) {
  const standing = alarms.filter((alarm) => alarm.active && alarm.quantity === "static_shift");
  return new Map(standing.flatMap(({ points, level }) => blades.filter(({ id }) => points.includes(id)).map(({ blade }) => [blade, level])));
}

export function wheelCharts(wheel, status, { scale = "linear" }, levels) {
  const spectrum = asked("all_blade_spectrum", { wheel, max_rows: 20000 });
  const [waves, stack] = [asked("wave_diagram", { wheel }), asked("stack", { wheel })];
  return [
    card(
      `All-blade spectrum of ${wheel}`,
      [measuredAt(spectrum, status), choices("scale", SCALES, scale)],
      chart(`spectrum/${wheel}/${scale}`, spectrum, (result) => spectrumChart(result, scale)),
      quiet("A wave shows at its frequency less its nodal diameter (ND) times the speed. Steady response to engine orders is left out."),
    ),
    card(`Waves and engine orders of ${wheel}`, measuredAt(waves, status), chart(`waves/${wheel}`, waves, waveChart, ".tall")),
    card(`Stack plot of ${wheel}`, measuredAt(stack, status), chart(`stack/${wheel}`, stack, (result) => stackChart(result, levels), ".tall")),
  ];
}
