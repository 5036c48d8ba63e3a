// How far back a chart looks.

import { CALENDAR_FROM, dated, HOURS_A_YEAR } from "./text.js";

export const SPANS = {
  hour: { name: "Hour", hours: 1 },
  day: { name: "Day", hours: 24 },
  month: { name: "Month", hours: 730 },
  year: { name: "Year", hours: HOURS_A_YEAR },
  all: { name: "All" },
};

/** The `start` of a query for so many hours up to `time`. Undated data would stretch an axis of time over decades. */
export function lookingBack(time, hours, overTime = true) {
  if (hours && time) return { start: new Date(Date.parse(time) - hours * 3.6e6).toISOString() };
  return overTime && dated(time) ? { start: CALENDAR_FROM } : {};
}
