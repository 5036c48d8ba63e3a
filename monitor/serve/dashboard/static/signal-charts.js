// Waveforms, spectra and waterfalls, as {data, layout} for Plotly or {empty: why there is none}.

import { axis, colourBar, label, line } from "./charts.js";
import { amount, dated, known, small, when } from "./text.js";

const DECADES = { spectrum: 5, waterfall: 3 }; // of a logarithmic scale
const LABELLED_PEAKS = 4;
const ORDERS_DRAWN = 12;
const GAP = 4; // times the spaces beside it: no spectrum speaks for so long a time
const RAMP = [[0, "#f4f5f6"], [0.35, "#b9c0c7"], [0.7, "#5b6570"], [1, "#0d1013"]];
const ORDER_INK = "#1f6fb2";
const CURSOR = { showspikes: true, spikemode: "across", spikethickness: 1, spikedash: "dot", spikecolor: "#5b6570" };
const THIN = { width: 1 };

const largest = (values) => values.reduce((a, b) => Math.max(a, b ?? a), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b ?? a), Infinity);

/** Limits that hold still from one update to the next. `scale` remembers them, and they shrink only when far too wide. */
function steady(scale, name, low, high) {
  const [held, size] = [scale[name], high - low || 1];
  if (!held || low < held[0] || high > held[1] || held[1] - held[0] > 5 * size) scale[name] = [low && low - size / 6, high + size / 6];
  return scale[name];
}

/** `signal` is a `waveform` or a `capture`. */
export function waveformChart(signal, scale = {}) {
  const [values, title, unit] = signal.deflection_um ? [signal.deflection_um, "Tip deflection", "µm"] : [signal.stress_mpa, "Stress", "MPa"];
  if (!values.some(known)) return { empty: "There are no samples to show" };
  const times = signal.time_s ?? values.map((_, i) => (signal.start_s ?? 0) + i / signal.rate_hz);
  const hovertemplate = `%{x:.5f} s<br>%{y:.4g} ${unit}<extra></extra>`;
  const layout = {
    hovermode: "x",
    xaxis: axis(signal.subject ? "Time from the alarm, s" : "Time, s", { ...CURSOR, hoverformat: ".5f", uirevision: `from ${Math.round(times[0])}` }),
    yaxis: axis(`${title}, ${unit}`, { autorangeoptions: { include: steady(scale, "stress", smallest(values), largest(values)) } }),
  };
  if (signal.subject) {
    const upright = (x0, x1, style) => ({ x0, x1, yref: "paper", y0: 0, y1: 1, ...style });
    [layout.shapes, layout.annotations, layout.margin] = [[], [], { l: 84, r: 16, t: 22, b: 36 }];
    if (signal.spectrum) {
      const { from_s: from, to_s: to } = signal.spectrum;
      layout.shapes.push(upright(from, to, { type: "rect", layer: "below", fillcolor: "#e3e6e9", line: { width: 0 } }));
    }
    if (times[0] <= 0 && times.at(-1) >= 0) {
      layout.shapes.push(upright(0, 0, { type: "line", line: { color: "#d5261d", width: 1.5 } }));
      layout.annotations.push(label(0, 1, "alarm", { yref: "paper", xanchor: "center" }));
    }
  }
  return { data: [line(times, values, THIN, { hovertemplate })], layout };
}

/** `toHz` is left out to show all that stands out. */
export function spectrumChart({ spectrum }, { log, toHz, speedRpm }, scale = {}) {
  if (!spectrum) return { empty: "There is no spectrum: samples are missing" };
  const [name, unit] = spectrum.amplitude_um ? ["amplitude_um", "µm"] : ["amplitude_mpa", "MPa"];
  const topHz = toHz ?? (scale.hz = Math.max(scale.hz ?? 0, spectrum.content_hz));
  const y = spectrum[name].slice(0, Math.ceil(topHz / spectrum.step_hz) + 1);
  const x = y.map((_, i) => i * spectrum.step_hz);
  const top = steady(scale, "amplitude", 0, 1.08 * largest(y))[1];
  const floor = top / 10 ** DECADES.spectrum;
  const order = speedRpm ? ", order %{customdata:.2f}" : "";
  const hover = { customdata: x.map((hz) => (60 * hz) / speedRpm), hovertemplate: `%{x:.1f} Hz${order}<br>%{y:.4g} ${unit}<extra></extra>` };
  const peaks = [];
  for (const peak of spectrum.peaks.filter((each) => each.frequency_hz <= x.at(-1)).slice(0, LABELLED_PEAKS)) {
    if (peaks.every((other) => Math.abs(other.frequency_hz - peak.frequency_hz) > x.at(-1) / 12)) peaks.push(peak);
  }
  const labels = {
    mode: "markers+text", textposition: "top center", marker: { size: 5, color: "#2a3138" }, hoverinfo: "skip", cliponaxis: false,
    x: peaks.map((peak) => peak.frequency_hz), y: peaks.map((peak) => peak[name]), text: peaks.map((peak) => amount(peak.frequency_hz, "Hz", 1)),
  };
  const scaled = log
    ? { type: "log", dtick: 1, autorangeoptions: { minallowed: Math.log10(floor), maxallowed: Math.log10(2 * top) } }
    : { type: "linear", autorangeoptions: { minallowed: 0, maxallowed: top } };
  return {
    data: [line(x, log ? y.map((each) => Math.max(each, floor)) : y, THIN, hover), labels],
    layout: {
      hovermode: "x",
      xaxis: axis("Frequency, Hz", { ...CURSOR, hoverformat: ".1f", uirevision: `to ${toHz}`, autorangeoptions: { minallowed: 0, maxallowed: x.at(-1) } }),
      yaxis: axis(`Amplitude, ${unit} (0 to peak)`, { ...scaled, uirevision: `log ${log}` }),
    },
  };
}

/** Each row reaches halfway to the next, but not across a gap. Gives the edges, and for each band its row or null. */
function bands(places, least) {
  const spaces = places.slice(1).map((place, i) => place - places[i]);
  const beside = (i) => Math.max(spaces[i - 1] ?? 0, spaces[i + 1] ?? 0, least);
  const reach = (i) => (spaces[i] <= GAP * beside(i) ? spaces[i] : beside(i)) / 2;
  const [edges, rows] = [[places[0] - reach(0)], []];
  places.forEach((place, i) => {
    edges.push(place + reach(i)), rows.push(i);
    if (2 * reach(i) < spaces[i]) edges.push(places[i + 1] - reach(i)), rows.push(null);
  });
  return [edges, rows];
}

/** Lines f = order × speed, thinned out where there would be too many to read. */
function engineOrders(topHz, [lowRpm, highRpm]) {
  const step = [1, 2, 5, 10, 20, 50, 100, 200, 500].find((each) => (60 * topHz) / highRpm / each <= ORDERS_DRAWN) ?? Infinity;
  const [lines, names] = [[], []];
  for (let order = step; order <= step * ORDERS_DRAWN && (order * lowRpm) / 60 < topHz; order += step) {
    const rpm = Math.min(highRpm, (60 * topHz) / order);
    const style = { color: ORDER_INK, width: 0.8, dash: "dot" };
    lines.push(line([(order * lowRpm) / 60, (order * rpm) / 60], [lowRpm, rpm], style, { hoverinfo: "skip", name: `${order}×` }));
    if (rpm === highRpm) names.push(label((order * rpm) / 60, 1, `${order}×`, { yref: "paper", xanchor: "center", font: { color: ORDER_INK } }));
  }
  return [lines, names];
}

export function waterfallChart({ against, time, speed_rpm: speeds, step_hz: stepHz, amplitude_mpa: amplitudes }, { log, toHz }) {
  const bySpeed = against === "speed";
  if (!time.length) return { empty: bySpeed ? "No spectrum was taken at a known speed in this span" : "No spectrum was taken in this span" };
  const [edges, rows] = bySpeed ? bands(speeds, Math.max(speeds.at(-1) / 200, 1)) : bands(time.map(Date.parse), 1000);
  const top = largest(amplitudes.map(largest)) || 1;
  const floor = top / 10 ** DECADES.waterfall;
  const blank = amplitudes[0].map(() => null);
  const values = rows.map((row) => amplitudes[row] ?? blank);
  const about = rows.map((row) => known(row) && [when(time[row]), amount(speeds[row], "rpm")].join(", "));
  const powers = Array.from({ length: DECADES.waterfall + 1 }, (_, i) => Math.floor(Math.log10(top)) - i);
  const colours = log
    ? { z: values.map((row) => row.map((each) => (known(each) ? Math.log10(Math.max(each, floor)) : null))), zmin: Math.log10(floor), zmax: Math.log10(top) }
    : { z: values, zmin: 0, zmax: top };
  const ticks = log ? { tickvals: powers, ticktext: powers.map((power) => small(10 ** power)) } : {};
  const map = {
    type: "heatmap", x0: 0, dx: stepHz, y: bySpeed ? edges : edges.map((ms) => new Date(ms).toISOString()), ...colours, colorscale: RAMP,
    colorbar: colourBar("Amplitude, MPa (0 to peak)", ticks),
    customdata: values, text: about.map((each) => blank.map(() => each)), hoverongaps: false,
    hovertemplate: "%{x:.1f} Hz, %{customdata:.3g} MPa<br>%{text}<extra></extra>",
  };
  const [lines, annotations] = bySpeed ? engineOrders(stepHz * (blank.length - 1), [Math.max(edges[0], 0), edges.at(-1)]) : [[], []];
  const timeAxis = dated(time.at(-1)) ? ["Time, UTC", { type: "date" }] : ["Undated time", { type: "date", tickformat: "%H:%M:%S" }];
  const [title, kind] = bySpeed ? ["Speed, rpm", { type: "linear" }] : timeAxis;
  const plain = { ...CURSOR, showgrid: false, ticks: "outside" };
  const layout = {
    annotations,
    margin: { l: 84, r: 16, t: 22, b: 36 },
    xaxis: axis("Frequency, Hz", { ...plain, uirevision: `to ${toHz}` }),
    yaxis: axis(title, { ...kind, ...plain }),
  };
  return { data: [map, ...lines], layout };
}
