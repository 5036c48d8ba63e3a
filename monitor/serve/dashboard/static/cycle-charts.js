// A point's rainflow matrix, and its cycles on the Haigh diagram.

import { asked } from "./api.js";
import { axis, greatest, GREY, INK, label, line, RAMP, shading } from "./charts.js";
import { card, h } from "./dom.js";
import { choices, quiet } from "./parts.js";
import { chart } from "./plots.js";
import { amount, known, percent, small } from "./text.js";

const CELLS = { count: { name: "Cycles" }, damage: { name: "Damage" } };
const DAMAGE_DECADES = 6; // a steep S-N curve spreads damage over hundreds, and only the top ones matter
const LEAST_COLUMNS = 9; // or a blade's single mean would fill the chart
const SHARES = [0.25, 0.5, 0.75];
const NO_CYCLES = { empty: "No cycles have been counted" };

const cycles = (count) => `${count.toLocaleString("en-GB", { maximumFractionDigits: count < 100 ? 1 : 0 })} cycles`;

function rainflowChart(matrix, shown) {
  const { amplitude_mpa: amplitudes, mean_mpa: means, amplitude_step_mpa: high, mean_step_mpa: wide, count, damage } = matrix;
  if (!count.length) return NO_CYCLES;
  const filled = Math.round((Math.max(...means) - Math.min(...means)) / wide) + 1;
  const margin = Math.max(Math.ceil((LEAST_COLUMNS - filled) / 2), 1);
  const x = Array.from({ length: filled + 2 * margin }, (_, i) => Math.min(...means) + (i - margin) * wide);
  const y = Array.from({ length: Math.floor(greatest(amplitudes) / high) + 3 }, (_, i) => (i + 0.5) * high);
  const [z, text] = [0, 1].map(() => y.map(() => x.map(() => null)));
  const { shades, bottom, top, colorbar } = shading(matrix[shown], CELLS[shown].name, shown === "damage" ? DAMAGE_DECADES : Infinity);
  const total = damage.reduce((a, b) => a + b);
  const span = (middle, step) => `${small(middle - step / 2)} to ${small(middle + step / 2)} MPa`;
  amplitudes.forEach((amplitude, i) => {
    const [row, column] = [Math.floor(amplitude / high), Math.round((means[i] - x[0]) / wide)];
    const mean = `${means[i] - wide / 2} to ${means[i] + wide / 2} MPa`;
    z[row][column] = shades[i];
    text[row][column] = `Amplitude ${span(amplitude, high)}, mean ${mean}<br>${cycles(count[i])}, ${percent(damage[i] / (total || 1))} of the damage`;
  });
  return {
    data: [{ type: "heatmap", x, y, z, text, zmin: bottom, zmax: top, colorscale: RAMP, colorbar, xgap: 1, ygap: 1, hoverinfo: "text", hoverongaps: false }],
    layout: { xaxis: axis("Mean stress, MPa"), yaxis: axis("Stress amplitude, MPa") },
  };
}

function haighChart({ amplitude_mpa: amplitudes, mean_mpa: means, share_of_limit: shares, count, limit }) {
  if (!limit) return NO_CYCLES;
  const { mean_mpa: x, amplitude_mpa: y, knee_cycles: knees } = limit;
  const kneeAt = (i) => `knee at ${knees[i].toExponential(1).replace(/e\+?(.*)/, "×10<sup>$1</sup>")} cycles`;
  const name = known(limit.mean_stress_limit_mpa) ? "Fatigue limit" : "Fatigue limit (no mean-stress law)";
  const data = [line(x, y, { width: 2 }, { name, hoverinfo: "text", hovertext: x.map((mean, i) => `${amount(y[i], "MPa")} at a mean of ${amount(mean, "MPa")}, ${kneeAt(i)}`) })];
  const ofShares = (i) => ({ name: SHARES.map(percent).join(", "), legendgroup: "shares", showlegend: i === 0, hoverinfo: "skip" });
  data.push(...SHARES.map((share, i) => line(x, y.map((each) => share * each), { color: GREY, width: 1, dash: "dot" }, ofShares(i))));
  const annotations = [];
  const rows = limit.by_mean_mpa.map((mean) => x.indexOf(mean));
  if (rows.length) {
    const marker = { symbol: "diamond-open", size: 9, color: INK };
    data.push({ name: "S-N rows", mode: "markers", x: rows.map((i) => x[i]), y: rows.map((i) => y[i]), marker, hovertext: rows.map(kneeAt), hoverinfo: "text" });
  }
  if (count.length) {
    const { shades, bottom, top, colorbar } = shading(count, "Cycles", Infinity);
    const share = (i) => (known(shares[i]) ? `${percent(shares[i])} of the limit` : "overload: no limit is left");
    const colorscale = [[0, "#b4bcc4"], RAMP[1]]; // the rare cycles are the large ones, and must not fade away
    data.push({
      name: "Cycles", showlegend: false, mode: "markers", x: means, y: amplitudes, marker: { size: 6, color: shades, cmin: bottom, cmax: top, colorscale, colorbar },
      hovertext: count.map((each, i) => `${cycles(each)} up to ${amount(amplitudes[i], "MPa")}, mean ${amount(means[i], "MPa")}<br>${share(i)}`), hoverinfo: "text",
    });
    const side = means[0] > (x[0] + x.at(-1)) / 2 ? -1 : 1;
    const arrow = { showarrow: true, ax: 30 * side, ay: -24, xanchor: side > 0 ? "left" : "right", standoff: 4, arrowwidth: 1, bgcolor: "#fff", font: { color: INK } };
    annotations.push(label(means[0], amplitudes[0], `Worst: ${share(0)}`, arrow));
  }
  const pad = 0.03 * (x.at(-1) - x[0]);
  const xaxis = axis("Mean stress, MPa", { range: [x[0] - pad, x.at(-1) + pad] });
  const yaxis = axis("Stress amplitude, MPa", { range: [0, 1.2 * Math.max(y[0], greatest(amplitudes))] });
  return { data, layout: { showlegend: true, annotations, xaxis, yaxis } };
}

export function cycleCharts(point, { cells = "count" }) {
  const [matrix, haigh] = [asked("rainflow", { point }), asked("haigh", { point })];
  const above = haigh.result && `${cycles(haigh.result.cycles_above_limit)} at or above the limit`;
  return h(
    "div.columns",
    card(
      "Rainflow matrix",
      choices("cells", CELLS, cells),
      chart(`${point}/rainflow/${cells}`, matrix, (result) => rainflowChart(result, cells), ".tall"),
      quiet("The whole life. The smallest cycles' means are kept only in steps of 64 MPa."),
    ),
    card("Haigh diagram", quiet(above), chart(`${point}/haigh`, haigh, haighChart, ".tall"), quiet("Each dot is the worst of one cell of the matrix.")),
  );
}
