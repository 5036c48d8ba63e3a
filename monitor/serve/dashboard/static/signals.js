// The views of the vibration itself: a gauge's present signal and its waterfall, and the capture of an alarm.

import { asked } from "./api.js";
import { card, h } from "./dom.js";
import { choices, pointLink, quiet, table, tag, whole } from "./parts.js";
import { chart } from "./plots.js";
import { spectrumChart, waterfallChart, waveformChart } from "./signal-charts.js";
import { lookingBack, SPANS } from "./spans.js";
import { amount, count, small, when } from "./text.js";

const LIVE_MS = 2000;
const STORED_MS = 10000;
const PAGE_S = 2; // by which Earlier and Later move through a capture
const SCALES = { linear: { name: "Linear" }, log: { name: "Log" } };
const AGAINST = { time: { name: "Time" }, speed: { name: "Speed" } };
const RANGES = {
  auto: { name: "Auto" },
  low: { name: "200 Hz", hz: 200 },
  middle: { name: "1 kHz", hz: 1000 },
  high: { name: "5 kHz", hz: 5000 },
  all: { name: "All", hz: 1e9 },
};
const MOTIONS = { live: { name: "Live" }, hold: { name: "Hold" } };

export const isGauge = (point) => point.kind === "gauge" && point.id === point.group;
const signalsAddress = (id) => `#signals/${encodeURIComponent(id)}`;
export const signalsLink = (point) => point.kind === "gauge" && h("a", { href: signalsAddress(point.group) }, "Waveform, spectrum and waterfall");

let shown = {};

/** What is remembered for as long as the view shows the same thing. */
function memory(key) {
  if (shown.key !== key) shown = { key, scale: {}, charts: {} };
  return shown;
}

/** A chart that is drawn again in place when its result or its options change, so that it neither blinks nor loses its zoom. */
function lasting(name, { result, error }, options, make, size) {
  const [before, variant] = [shown.charts[name], JSON.stringify(options)];
  const source = result ?? (error ? undefined : before?.source);
  if (source !== before?.source || variant !== before?.variant) shown.charts[name] = { source, variant };
  const answer = { result: source && shown.charts[name], error };
  return chart(`${shown.key}/${name}`, answer, () => make(source, options, shown.scale), size);
}

const labelled = (name, control) => h("div.choices.labelled", h("span.quiet", name), control);
const spectrumOptions = ({ scale = "linear", range = "auto" }) => ({ log: scale === "log", toHz: RANGES[range].hz });
const spectrumChoices = ({ scale = "linear", range = "auto" }, rangeKey) =>
  h("div.heading", labelled("Up to", choices(rangeKey, RANGES, range)), labelled("Amplitude", choices("scale", SCALES, scale)));

/** The range of frequencies is chosen under `rangeKey`. Orders are shown only with a `speedRpm`. */
function signalCards(answer, allChosen, { speedRpm, rangeKey = "range" }, [waveform, spectrum], controls, note) {
  const chosen = { ...allChosen, range: allChosen[rangeKey] };
  const lines = answer.result?.spectrum;
  const amplitude = (peak) => (peak.amplitude_um ? `${small(peak.amplitude_um)} µm` : `${small(peak.amplitude_mpa)} MPa`);
  const order = (peak) => (speedRpm ? [amount((60 * peak.frequency_hz) / speedRpm, "", 2)] : []);
  const peaks = lines?.peaks.map((peak) => [amount(peak.frequency_hz, "Hz", 1), ...order(peak), amplitude(peak)].map(whole));
  return [
    card(waveform, controls, lasting("waveform", answer, {}, (signal, _, scale) => waveformChart(signal, scale), ".low"), note),
    card(
      spectrum,
      spectrumChoices(chosen, rangeKey),
      h(
        "div.beside",
        lasting("spectrum", answer, { ...spectrumOptions(chosen), speedRpm }, spectrumChart),
        h("div.peaks", lines && table(["Peak", ...(speedRpm ? ["Order"] : []), "Amplitude"], peaks, "No peak stands out.")),
      ),
      quiet(lines ? `Hann window, lines ${small(lines.step_hz)} Hz apart. Peaks read the amplitude of a steady tone.` : "–"),
    ),
  ];
}

function waterfallCard(gauge, chosen) {
  const { against = "time", past = "all", shading = "log" } = chosen;
  const [options, { hours }] = [spectrumOptions({ ...chosen, scale: shading }), SPANS[past]];
  const start = () => lookingBack(gauge.time, hours, against === "time");
  const answer = asked("waterfall", { point: gauge.id, against, ...(options.toHz && { to_hz: options.toHz }) }, start, past, STORED_MS);
  const rule = against === "speed" ? "the latest at each speed. Dotted lines are engine orders" : "the strongest of their neighbours";
  const { time, kept } = answer.result ?? {};
  return card(
    "Waterfall",
    h("div.heading", labelled("Against", choices("against", AGAINST, against)), labelled("Last", choices("past", SPANS, past)), labelled("Shading", choices("shading", SCALES, shading))),
    lasting(`waterfall/${against}/${past}`, answer, options, waterfallChart, ".tall"),
    quiet(time?.length ? `${time.length} of the ${kept} spectra kept${time.length < kept || against === "speed" ? `: ${rule}` : ""}.` : "–"),
  );
}

export function signalsView({ points, stateOf }, chosen, id) {
  const gauges = points.filter(isGauge);
  const gauge = id ? gauges.find((each) => each.id === id) : gauges[0];
  if (!gauge) return card("Unknown gauge", null, quiet(`There is no gauge ${id}.`));
  const [kept, { motion = "live" }] = [memory(`signals/${gauge.id}`), chosen];
  if (motion === "live" || !kept.answer?.result) {
    const { result, error } = asked("waveform", { point: gauge.id }, undefined, "", LIVE_MS);
    kept.answer = { result: result ?? kept.answer?.result, error };
  }
  const { answer } = kept;
  const { time, rate_hz: rateHz, stress_mpa: samples, speed_rpm: speedRpm } = answer.result ?? {};
  const about = [when(time), `${count(samples?.length ?? 0, "sample")} at ${amount(rateHz, "Hz")}`, speedRpm && amount(speedRpm, "rpm")];
  const note = quiet(time ? `${about.filter(Boolean).join(", ")}. As the gauge gave them, with any spikes.` : "–");
  const link = (each) => h("a", { href: signalsAddress(each.id), "aria-current": each === gauge && "page" }, each.id);
  return [
    h("div.heading", h("h1", pointLink(gauge)), h("p", gauge.reason && `${gauge.reason} `, tag(stateOf(gauge)))),
    h("nav.gauges", { "aria-label": "Gauges" }, gauges.length > 1 && gauges.map(link)),
    signalCards(answer, chosen, { speedRpm }, ["Latest waveform", "Spectrum"], choices("motion", MOTIONS, motion), note),
    waterfallCard(gauge, chosen),
  ];
}

/** `id` is the alarm's time and its subject, with a space between. */
export function captureView(_, chosen, id) {
  const [, time, subject] = id.match(/^(\S*) ?(.*)$/s);
  const kept = memory(`capture/${id}`);
  // Choices are kept by the address, so that another alarm opens at its own moment.
  const [offsetS, channel] = [Number(chosen[`offset ${id}`] ?? 0), chosen[`channel ${id}`]];
  const answer = asked("capture", { subject, time, offset_s: offsetS, ...(channel && { channel }) }, undefined, "", STORED_MS);
  kept.about = answer.result ?? kept.about;
  const { channels = [], kind, speed_rpm: speedRpm } = kept.about ?? {};
  const move = (name, to) => h("button", { "data-set": `offset ${id}`, value: to }, name);
  const probes = Object.fromEntries(channels.map((name) => [name, { name }]));
  const controls = h(
    "div.heading",
    channels.length > 1 && labelled("Probe", choices(`channel ${id}`, probes, channel ?? kept.about.channel)),
    h("div.choices", move("Earlier", offsetS - PAGE_S), move("At the alarm", 0), move("Later", offsetS + PAGE_S)),
  );
  const [titles, note] =
    kind === "wheel"
      ? [["Every blade as it passes the probe", "All-blade spectrum"], "A wave shows at its frequency plus or minus its nodal diameter times the speed. One probe cannot see synchronous vibration."]
      : [["Captured waveform", "Spectrum"], ""];
  // A probe's frequency over the speed would pass for the blade's engine order.
  const options = { speedRpm: kind === "gauge" ? speedRpm : null, rangeKey: `range ${id}` };
  return [
    h("div.heading", h("h1", `${subject} at ${when(time)}`)),
    signalCards(answer, chosen, options, titles, controls, quiet(`The spectrum is of the shaded time, which vibrates most. ${note}`)),
  ];
}
