// A wheel seen from the front: blade 1 at the top, the others clockwise.

import { h } from "./dom.js";
import { amount, groupBy, known, lifeInWords, SIGNS, small } from "./text.js";

export const MEASURES = {
  damage: { name: "Damage", of: (point) => point.life_used, text: small },
  amplitude: { name: "Amplitude", of: (point) => point.amplitude_mpa, text: (mpa) => amount(mpa, "MPa") },
  drift: { name: "Frequency drift", of: (point) => point.frequency_drift_percent, text: (drift) => amount(drift, "%", 2) },
};
const [HUB, TIP, RIM] = [92, 178, 192];

export const wheelsOf = (points) => groupBy(points.filter((point) => point.kind === "blade"), (point) => point.wheel);

/** Each blade shows its worst mode. `stateOf` gives a point's alarm state, and `linkTo` its address. */
export function wheelMap(points, measure, stateOf, linkTo) {
  const size = (point) => Math.abs(measure.of(point) ?? 0);
  const worstOf = (some) => some.reduce((a, b) => (size(b) > size(a) ? b : a));
  const blades = groupBy(points, (point) => point.blade);
  const worst = worstOf(points);
  const at = (radius, turn) => [radius * Math.sin(2 * Math.PI * turn), -radius * Math.cos(2 * Math.PI * turn)];
  const writing = (selector, [x, y], text) => h(selector, { x: x.toFixed(1), y: y.toFixed(1) }, text);
  const numbered = [1, 2, 5, 10, 20, 50].find((step) => blades.size / step <= 24) ?? 100;
  const half = Math.min(0.4 / blades.size, 0.025);

  const shapes = [...blades].map(([number, modes]) => {
    const state = Object.keys(SIGNS).find((each) => modes.some((mode) => stateOf(mode) === each));
    const point = worstOf(modes.filter((mode) => stateOf(mode) === state));
    const turn = (number - 1) / blades.size;
    const corners = [at(HUB, turn - half), at(TIP, turn - half), at(TIP, turn + half), at(HUB, turn + half)];
    const lightness = 90 - (68 * size(worstOf(modes))) / (size(worst) || 1);
    const blind = !["danger", "alert"].includes(state) && (!known(measure.of(point)) || modes.some((mode) => mode.quality === "bad"));
    return h(
      `svg:a.${state}${blind ? ".blind" : ""}`,
      { href: linkTo(point) },
      h("title", `${point.id}: ${measure.text(measure.of(point))}; life ${lifeInWords(point)}. ${point.reason ?? ""}`),
      h("path", { d: `M${corners.map((xy) => xy.map((v) => v.toFixed(1))).join("L")}Z`, fill: `hsl(210 10% ${lightness.toFixed(0)}%)` }),
      writing("text.sign", at(HUB - 9, turn), SIGNS[state]),
      (number === 1 || number % numbered === 0) && writing("text", at(RIM, turn), number),
    );
  });
  const centre = known(measure.of(worst)) && (size(worst) > 0 || points.some((point) => point.observed_s > 0))
    ? [
        writing("text.caption", [0, -26], measure.name),
        writing("text.worst", [0, 0], measure.text(measure.of(worst))),
        size(worst) > 0 && writing("text.caption", [0, 26], `worst: blade ${worst.blade}`),
      ]
    : writing("text.caption", [0, 0], "not known yet");
  return [
    h("svg.wheel", { viewBox: "-204 -204 408 408" }, h("circle", { r: HUB - 2, fill: "#f4f5f6" }), centre, shapes),
    h("p.scale.quiet", "0", h("span"), measure.text(size(worst))),
  ];
}
