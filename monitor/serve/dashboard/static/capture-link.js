// The link from an alarm to the signal around it.

import { asked } from "./api.js";
import { h } from "./dom.js";

/** Nothing, unless a capture holds that moment. */
export function captureLink(subject, time) {
  const held = asked("captures").result?.captures.some((each) => each.subject === subject && each.time === time);
  return held && [" · ", h("a.whole", { href: `#capture/${encodeURIComponent(`${time} ${subject}`)}` }, "See the signal")];
}
