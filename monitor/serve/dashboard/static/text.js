// Figures as a person would say them.

export const HOURS_A_YEAR = 8766;
const UNITS = [["years", HOURS_A_YEAR], ["days", 24], ["hours", 1], ["minutes", 1 / 60], ["seconds", 1 / 3600]];
const UNLIMITED = "no damage seen";
export const SIGNS = { danger: "◆", alert: "▲", doubt: "?", starting: "", well: "" };

export const known = (value) => value !== null && value !== undefined;
export const unitOf = (hours) => UNITS.find(([, size]) => hours >= 2 * size) ?? UNITS.at(-1);
const significant = (value, digits) => value.toLocaleString("en-GB", { maximumSignificantDigits: digits });
export const count = (number, noun) => `${number.toLocaleString("en-GB")} ${noun}${number === 1 ? "" : "s"}`;
export const CALENDAR_FROM = "1990-01-01T00:00:00Z"; // the time before is given to data that has no date
export const dated = (iso) => known(iso) && iso >= CALENDAR_FROM;
export const when = (iso) => (!iso ? "–" : dated(iso) ? iso.slice(0, 19).replace("T", " ") : "undated");
export const small = (value) => (value && value < 1e-3 ? value.toExponential(2) : significant(value, 3));

export function amount(value, unit, decimals = 0) {
  if (!known(value)) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return value.toLocaleString("en-GB", digits) + (["%", "°", ""].includes(unit) ? unit : ` ${unit}`);
}

const withError = (value, error, unit) => amount(value, unit, 2) + (known(value) && known(error) ? ` ± ${amount(error, unit, 2)}` : "");
export const drift = (point) => withError(point.frequency_drift_percent, point.frequency_drift_error_percent, "%");
export const shift = (point) => withError(point.static_shift_mm, point.static_shift_error_mm, "mm");

export function percent(share) {
  if (!known(share)) return "–";
  return share > 0 && share < 1e-6 ? "< 0.0001%" : share > 9 ? "> 900%" : `${significant(100 * share, 3)}%`;
}

// The models say little about smaller probabilities.
export const chance = (probability) => (known(probability) && probability < 1e-5 ? "< 0.001%" : percent(probability));

export function duration(hours) {
  if (!known(hours)) return "unknown";
  if (hours > 1000 * HOURS_A_YEAR) return "over 1,000 years";
  const [name, size] = unitOf(hours);
  const text = hours / size >= 10 ? Math.round(hours / size).toLocaleString("en-GB") : significant(hours / size, 2);
  return text === "1" ? "1 second" : `${text} ${name}`;
}

const lifeText = (hours) => (hours === 0 ? "used up" : duration(hours));

export const life = (point) => (point.life_state === "unlimited" ? UNLIMITED : lifeText(point.residual_life_h));

/** For where a life can only be plain text. */
export const lifeInWords = (point) => life(point) + (point.provisional ? " (provisional)" : "");

/** Why a life is provisional. */
export const lacking = (point) => (point.life_range_note ?? "").replace(/^provisional: /, "");

export function lifeRange(point) {
  const range = point.life_range_h;
  return range ? [...new Set([range.p10, range.p90].map((hours) => lifeText(hours ?? Infinity)))].join(" to ") : null;
}

function quantity(value, unit) {
  if (unit === "1") return quantity(100 * value, "%");
  const extreme = value !== 0 && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e9);
  return `${extreme ? value.toExponential(4) : significant(value, 5)} ${unit}`.trim();
}

/** Any figure of a point, with its unit. `figure` is a row of the `figures` query. */
export function figureText(point, { key, unit }) {
  const value = point[key];
  if (!known(value)) return key === "residual_life_h" ? life(point) : "–";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return quantity(value, unit);
  if (typeof value === "string") return key === "time" && !dated(value) ? "undated" : value;
  if (Array.isArray(value)) return value.join(", ") || "none";
  return [value.p10, value.p90].map((end) => (known(end) ? quantity(end, unit) : UNLIMITED)).join(" to ");
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}
