// A rotor's starts, with what each kind and each one of them has cost.

import { card, h } from "./dom.js";
import { quiet, table, whole } from "./parts.js";
import { amount, count, known, when } from "./text.js";

export const STARTS_LISTED = 12;

// One notation down a column, so that starts can be compared at a glance.
const cost = (damage) => (damage ? damage.toExponential(2) : amount(damage, ""));

/** The second argument is the result of the `starts` query. */
export function startCards(point, { kinds, starts }) {
  const total = kinds.reduce((sum, each) => sum + each.starts * each.mean_damage, 0);
  const ofKinds = kinds.map((each) => [each.kind, String(each.starts), cost(each.mean_damage), amount(total ? (100 * each.starts * each.mean_damage) / total : null, "%", 1)]);
  const ofStarts = starts.map((start) => [
    whole(when(start.time).slice(0, 16)),
    start.kind,
    whole(amount(start.metal_c, "°C")),
    whole(amount(start.peak_stress_mpa, "MPa")),
    whole(cost(start.thermal_damage)),
    [whole(cost(start.damage)), !start.measured && " (estimated)"],
  ]);
  const stresses = [
    ["At the surface now", point.thermal_stress_mpa],
    ["At the bore now", point.bore_thermal_stress_mpa],
    ["Largest at the surface", point.max_thermal_stress_mpa],
  ].map(([name, value]) => [whole(name), whole(amount(value, "MPa"))]);
  const more = known(point.starts) && point.starts > starts.length && quiet(`of ${count(point.starts, "start")}`);
  return h(
    "div.columns.starts",
    card("Latest starts", more, table(["Time", "Kind", "Metal", "Peak stress", "Thermal damage", "Total damage"], ofStarts, "No start yet.")),
    h(
      "div.stack",
      card("Thermal stress", quiet("Nominal; compression is positive"), table(null, stresses)),
      card("What starts have cost", null, table(["Kind", "Starts", "Damage of each", "Share"], ofKinds, "No start yet.")),
    ),
  );
}
