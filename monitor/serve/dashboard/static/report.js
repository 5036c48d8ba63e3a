// Draws the report's plots from the data embedded in it.

import { campbellChart, forecastChart, histogramChart, operatingChart, trendChart } from "./charts.js";
import { coverageStrips } from "./coverage.js";
import { card, h } from "./dom.js";
import { draw } from "./plots.js";
import { known } from "./text.js";
import { MEASURES, wheelMap, wheelsOf } from "./wheel.js";

const { points, plotted, crossings, map } = JSON.parse(document.getElementById("data").textContent);
const drawings = [];

function plot(title, chart, size = "") {
  if (chart.empty) return null;
  const element = h(`div.chart${size}`);
  drawings.push(() => draw(element, chart));
  return card(title, null, element);
}

// At an outage no data comes, and that casts no doubt on the damage recorded.
const asRecorded = (point) => (point.observed_s && point.faults.join() === "no_data" ? { ...point, quality: "good" } : point);
const wheels = [...wheelsOf(points)].map(([name, blades]) =>
  h(
    "div.columns",
    card(`Wheel ${name}`, null, wheelMap(blades.map(asRecorded), MEASURES.damage, (point) => (point.quality === "good" ? "well" : "doubt"), () => null)),
    plot(`Campbell diagram of ${name}`, campbellChart(blades, crossings, null), ".tall"),
  ),
);
const details = plotted.flatMap(({ point, history, histogram, coverage }) => [
  h(
    "div.columns",
    plot(`${point.id}: damage`, trendChart(history, "cumulative_damage", "Damage")),
    plot(`${point.id}: cycles against the S-N curve`, histogramChart(histogram)) ?? plot(`${point.id}: life forecast`, forecastChart(point)),
  ),
  card(`${point.id}: coverage`, null, coverageStrips(coverage)),
]);
const operation = plot("Damage by speed and load", operatingChart(map));
document.getElementById("plots").replaceChildren(...[...wheels, ...details, operation].filter(known));
drawings.forEach((drawing) => drawing());
