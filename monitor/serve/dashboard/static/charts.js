// Each chart turns query results into {data, layout} for Plotly, or into {empty: why there is none}.

import { amount, dated, duration, groupBy, HOURS_A_YEAR, known, lifeInWords, small, unitOf } from "./text.js";

export const INK = "#2a3138";
export const GREY = "#8b949e";
export const PALE = "#e3e6e9";
export const RAMP = [[0, "#dfe3e7"], [1, INK]];
const ENGINE_ORDERS = 10;
const RATE_DECADES = 4;

/** Plotly reads some markup in its labels. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");
export const greatest = (values) => values.reduce((a, b) => Math.max(a, b ?? a), 0);
export const line = (x, y, style, more) => ({ x, y, mode: "lines", line: { color: INK, width: 1.6, ...style }, ...more });
export const label = (x, y, text, more) => ({ x, y, text, showarrow: false, xanchor: "left", yanchor: "bottom", ...more });

export function axis(title, more) {
  const look = { gridcolor: "#eef0f2", linecolor: "#c5cbd1", showline: true, zeroline: false, automargin: true };
  return { title: { text: title, standoff: 8, font: { size: 12 } }, exponentformat: "power", ...look, ...more };
}

export const colourBar = (text, ticks) => ({ title: { text, side: "right", font: { size: 12 } }, thickness: 12, outlinewidth: 0, ...ticks });

/** Shades by decades, from the largest value down to the least or by `most` of them. */
export function shading(values, title, most) {
  const top = Math.ceil(Math.log10(greatest(values) || 1));
  const bottom = Math.min(Math.max(Math.floor(Math.log10(Math.min(...values))), top - most), top - 1);
  const tickvals = Array.from({ length: top - bottom + 1 }, (_, i) => bottom + i);
  const colorbar = colourBar(title, { tickvals, ticktext: tickvals.map((power) => `10<sup>${power}</sup>`) });
  return { shades: values.map((value) => Math.max(Math.log10(value), bottom)), bottom, top, colorbar };
}

/** The line breaks where time is missing, and doubtful intervals are marked. */
export function trendChart(history, column, title) {
  const values = history[column];
  if (!values.some(known)) return { empty: `${title}: nothing was measured in this span` };
  const starts = history.time.map(Date.parse);
  const usualMs = (starts.at(-1) - starts[0]) / 100;
  const [x, y] = [[], []];
  history.time.forEach((time, i) => {
    const silentMs = i ? starts[i] - starts[i - 1] - 1000 * history.duration_s[i - 1] : 0;
    if (silentMs > Math.max(usualMs, 1000)) x.push(time), y.push(null);
    x.push(time), y.push(values[i]);
  });
  const doubtful = (_, i) => history.quality[i] !== "good";
  const marks = { mode: "markers", marker: { symbol: "x-thin-open", size: 5, color: "#7a58c4" } };
  const hovertemplate = "%{x}<br>%{y:.5g}<extra></extra>";
  return {
    data: [
      line(x, y, {}, { hovertemplate, mode: "lines+markers", marker: { size: x.length < 60 ? 4 : 1.6 } }),
      { x: history.time.filter(doubtful), y: values.filter(doubtful), ...marks, hoverinfo: "skip" },
    ],
    layout: {
      xaxis: dated(history.time.at(-1)) ? axis("", { type: "date" }) : axis("undated", { type: "date", tickformat: "%H:%M:%S", hoverformat: "%H:%M:%S" }),
      yaxis: axis(title, { rangemode: column === "frequency_hz" ? "normal" : "tozero" }),
    },
  };
}

const OFF_THE_AXIS = 0.1; // cycles: fewer than the least count, which is a half

/** How many cycles reached each amplitude, beside the number that the material survives. */
export function histogramChart({ amplitude_mpa: amplitudes, count: counts, damage, curve }) {
  if (!amplitudes.length) return { empty: "No cycles have been counted" };
  const reached = [];
  for (let i = counts.length - 1, sum = 0; i >= 0; i--) reached[i] = sum += counts[i];
  const top = 1.25 * Math.max(amplitudes.at(-1), curve?.amplitude_mpa.at(-10) ?? 0);
  const [classes, total] = [50, damage.reduce((a, b) => a + b)];
  const shares = new Array(classes).fill(0);
  amplitudes.forEach((each, i) => (shares[Math.floor((classes * each) / top)] += (100 * damage[i]) / (total || 1)));
  const hovertemplate = "%{x:.3g} cycles at %{y:.0f} MPa<extra></extra>";
  const data = [
    line([reached[0], ...reached, OFF_THE_AXIS], [0, ...amplitudes, amplitudes.at(-1)], { shape: "hv" }, { name: "Cycles seen", fill: "tozeroy", fillcolor: PALE, hovertemplate }),
    line(curve?.cycles, curve?.amplitude_mpa, { dash: "dash" }, { name: "S-N curve", hovertemplate }),
    {
      type: "bar", orientation: "h", xaxis: "x2", showlegend: false, marker: { color: GREY },
      x: shares, y: shares.map((_, i) => ((i + 0.5) * top) / classes),
      hovertemplate: "%{x:.1f}% of the damage near %{y:.0f} MPa<extra></extra>",
    },
  ];
  const decades = Math.max(10, Math.log10(reached[0]) + 1);
  const layout = {
    showlegend: true,
    xaxis: axis("Cycles at this amplitude or more", { type: "log", domain: [0, 0.72], range: [0, decades] }),
    xaxis2: axis("Damage, %", { domain: [0.78, 1] }),
    yaxis: axis("Stress amplitude, MPa", { range: [0, top] }),
  };
  return { data, layout };
}

/** Life used against running time to come, with the band in which it runs out for eight parts in ten. */
export function forecastChart(point) {
  const hours = point.residual_life_h;
  if (!hours || hours > 1000 * HOURS_A_YEAR) return { empty: `Residual life: ${lifeInWords(point)}` };
  const { p10, p90 } = point.life_range_h ?? {};
  const last = 1.08 * Math.min(Math.max(hours, point.life_range_h ? (p90 ?? Infinity) : 0), 6 * hours);
  const [unit, size] = unitOf(last);
  const used = 100 * point.life_used;
  const until = (end, style, name) =>
    line([0, end / size], [used, 100], style, { name: `${name}: ${duration(end)}`, hoverinfo: "skip" });
  const data = [until(hours, { width: 2.2 }, point.provisional ? "Provisional median" : "Median")];
  if (point.recent_life_h) data.push(until(point.recent_life_h, { dash: "dot" }, "At the recent rate"));
  if (known(p10)) {
    const band = { fill: "toself", fillcolor: PALE, name: "10% to 90%", hoverinfo: "skip" };
    data.unshift(line([0, p10 / size, (p90 ?? 1e3 * last) / size], [used, 100, 100], { width: 0 }, band));
  }
  const xaxis = axis(`Running time from now, ${unit}`, { range: [0, last / size] });
  return { data, layout: { showlegend: true, xaxis, yaxis: axis("Life used, %", { range: [0, 101] }) } };
}

/** `blades` are one wheel's points. A mode's line is the median of its blades' frequencies. */
export function campbellChart(blades, everyCrossing, speedRpm) {
  const ids = new Set(blades.map((blade) => blade.id));
  const crossings = everyCrossing.filter((crossing) => ids.has(crossing.point));
  const modes = [...groupBy(blades, (blade) => blade.mode)].flatMap(([name, points]) => {
    const hz = points.map((each) => each.current_frequency_hz ?? each.frequency_hz).filter(known);
    return hz.length ? [{ name, hz: hz.toSorted((a, b) => a - b)[hz.length >> 1] }] : [];
  });
  const topHz = 1.5 * greatest([...modes.map((mode) => mode.hz), ...crossings.map((each) => each.frequency_hz)]);
  if (!topHz) return { empty: "No blade frequency has been measured yet" };
  const topRpm = 1.12 * Math.max(speedRpm || 3000, greatest(crossings.map((each) => each.speed_rpm)));
  const orders = new Set(crossings.map((each) => each.engine_order));
  for (let order = 1; order <= ENGINE_ORDERS; order++) orders.add(order);
  const [data, annotations] = [[], []];
  for (const order of orders) {
    const rpm = Math.min(topRpm, (60 * topHz) / order);
    data.push(line([0, rpm], [0, (order * rpm) / 60], { color: "#c5cbd1", width: 1 }, { hoverinfo: "skip" }));
    annotations.push(label(rpm, (order * rpm) / 60, `${order}×`, { xanchor: "right", yanchor: "top" }));
  }
  for (const { name, hz } of modes) {
    data.push(line([0, topRpm], [hz, hz], {}, { hoverinfo: "skip" }));
    annotations.push(label(0, hz, `${plain(name)}, ${hz.toFixed(1)} Hz`, { font: { color: INK } }));
  }
  if (speedRpm) {
    data.push(line([speedRpm, speedRpm], [0, topHz], { dash: "dot", width: 1.2 }, { hoverinfo: "skip" }));
    annotations.push(label(speedRpm, 0, "speed now", { xanchor: "right" }));
  }
  const largest = greatest(crossings.map((each) => each.amplitude_mpa)) || 1;
  data.push({
    mode: "markers",
    x: crossings.map((each) => each.speed_rpm),
    y: crossings.map((each) => each.frequency_hz),
    text: crossings.map((each) => `${plain(each.point)}, ${each.engine_order}×, ${amount(each.amplitude_mpa, "MPa")}`),
    marker: { symbol: "circle-open", color: INK, opacity: 0.45, size: crossings.map((each) => 4 + (26 * each.amplitude_mpa) / largest) },
    hovertemplate: "%{text}<br>%{x:.0f} rpm, %{y:.1f} Hz<extra></extra>",
  });
  const [xaxis, yaxis] = [axis("Speed, rpm", { range: [0, topRpm] }), axis("Frequency, Hz", { range: [0, topHz] })];
  return { data, layout: { annotations, xaxis, yaxis } };
}

/** Damage per hour, not damage: a speed that is only ever passed through may be the worst one to stay at. */
export function operatingChart({ cells: all, speed_step_rpm: speedStep }) {
  const cells = all.filter((cell) => known(cell.speed_rpm) && cell.observed_s > 0);
  if (!cells.length) return { empty: "No running time has been observed at a known speed" };
  const rates = cells.map((cell) => (3600 * cell.damage) / cell.observed_s);
  const worst = greatest(rates);
  const x = cells.map((cell) => cell.speed_rpm);
  const text = cells.map((cell, i) => `Damage ${small(rates[i])} an hour<br>${duration(cell.observed_s / 3600)} spent here`);
  const xaxis = axis("Speed, rpm", { rangemode: "tozero" });
  if (!cells.some((cell) => known(cell.load_mw))) {
    const bars = { type: "bar", x, y: rates, width: speedStep, marker: { color: INK }, hovertext: text, hoverinfo: "text+x" };
    return { data: [bars], layout: { xaxis, yaxis: axis("Damage per hour") } };
  }
  const { shades, bottom, top, colorbar } = shading(rates, "Damage per hour", RATE_DECADES);
  const marker = { symbol: "square", size: 13, cmin: bottom, cmax: top, colorscale: RAMP, colorbar };
  const y = cells.map((cell) => cell.load_mw ?? 0);
  // The worst are drawn last, so that no mild neighbour hides them.
  const order = rates.map((_, i) => i).sort((a, b) => rates[a] - rates[b]);
  const sorted = (values) => order.map((i) => values[i]);
  const squares = {
    mode: "markers", x: sorted(x), y: sorted(y), text: sorted(text), marker: { ...marker, color: sorted(shades) },
    hovertemplate: "%{x} rpm, %{y} MW<br>%{text}<extra></extra>",
  };
  const at = order.at(-1);
  const arrow = { showarrow: true, ax: -50, ay: -40, xanchor: "right", standoff: 8, arrowwidth: 1, font: { color: INK } };
  const annotations = worst ? [label(x[at], y[at], `Worst: ${amount(x[at], "rpm")}, ${amount(y[at], "MW")}`, arrow)] : [];
  return { data: [squares], layout: { annotations, xaxis, yaxis: axis("Load, MW") } };
}
