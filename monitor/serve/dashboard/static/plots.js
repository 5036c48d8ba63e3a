// Puts charts on the page. plotly.js is no module: it loads by itself, and may come after the first figures.

import { h } from "./dom.js";

const drawings = new Map();
const drawn = new Map();
const zooms = new WeakMap();

export function draw(element, chart) {
  if (chart.empty) {
    window.Plotly.purge(element);
    element.dataset.empty = chart.empty;
    return;
  }
  delete element.dataset.empty;
  const layout = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#5b6570" },
    margin: { l: 84, r: 16, t: 8, b: 36 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { bgcolor: "#fff" },
    showlegend: false,
    uirevision: "kept",
    ...chart.layout,
  };
  for (const [name, range] of zooms.get(element) ?? []) {
    // An axis with a new `uirevision` has a new meaning, such as a logarithmic scale.
    if (layout[name]?.uirevision !== element.layout?.[name]?.uirevision) zooms.get(element).delete(name);
    else layout[name] = { ...layout[name], range: [...range], autorange: false };
  }
  const done = window.Plotly.react(element, chart.data, structuredClone(layout), { displayModeBar: false, responsive: true, doubleClick: false });
  followZoom(element, chart);
  return done;
}

/** Plotly forgets a zoom when a chart's own range changes, as it does with live data. So it is kept here. */
function followZoom(element, chart) {
  const listen = (event, listener) => (element.removeAllListeners(event), element.on(event, listener));
  listen("plotly_relayout", (changes) => {
    const names = Object.keys(changes).filter((key) => key.includes(".range")).map((key) => key.split(".")[0]);
    zooms.set(element, new Map([...(zooms.get(element) ?? []), ...names.map((name) => [name, [...element.layout[name].range]])]));
  });
  listen("plotly_doubleclick", () =>
    setTimeout(() => {
      zooms.delete(element);
      window.Plotly.purge(element);
      draw(element, chart);
    }),
  );
}

/** A place for the chart that `make` gives for an answer's result. */
export function chart(key, answer, make, size = "") {
  drawings.set(key, { answer, make });
  return h(`div.chart${size}`, { "data-chart": key });
}

/** Fills the places made since the last call, which must be on the page by now. */
export function drawCharts() {
  for (const element of document.querySelectorAll("[data-chart]")) {
    const { answer, make } = drawings.get(element.dataset.chart);
    if (!window.Plotly || !answer.result) {
      if (drawn.delete(element)) window.Plotly.purge(element);
      element.dataset.empty = answer.error ?? "Loading…";
    } else if (drawn.get(element) !== answer.result) {
      drawn.set(element, answer.result);
      draw(element, make(answer.result));
    }
  }
  drawings.clear();
  // Plotly listens to the window for each chart, which would keep those of past views alive.
  for (const element of drawn.keys()) {
    if (element.isConnected) continue;
    window.Plotly.purge(element);
    drawn.delete(element);
  }
}
