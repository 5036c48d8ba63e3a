// Asks the daemon for its latest update, and keeps the page in step with it.

import { call, forgetUnwanted, onAnswer } from "./api.js";
import { h, patch } from "./dom.js";
import { alarmState, byGravity, pointStates, tag } from "./parts.js";
import { drawCharts } from "./plots.js";
import { amount, count, dated, known, when } from "./text.js";
import { VIEWS } from "./views.js";
import { listenToPlan } from "./what-if.js";

const POLL_MS = 1500;
const COMPLAINT_MS = 10000;
const LOST_AFTER_MS = 5000;

const chosen = { measure: "damage", span: "all", kind: "", filter: "" };
let latest = null;
let heardAt = Date.now();
let lost = false;
let complaint = null;

function banner() {
  const say = (state, text) => h(`div.banner.${state}`, { role: "alert" }, text);
  const status = latest?.status;
  if (lost) return say("danger", `No contact with the monitor since ${when(new Date(heardAt).toISOString())}. These figures are old.`);
  if (!status) return say("well", "Connecting…");
  if (status.stuck) return say("danger", "The monitor has stopped working out new figures. These figures are old.");
  if (status.starting) return say("well", status.compiling ? "Starting. The first start compiles the kernels, which can take a minute or two." : "Starting. Waiting for the first data.");
  if (status.compiling) return say("danger", "The start has not finished, and nothing is being measured. Restart the monitor.");
  const reached = (words) => (dated(status.data_time) ? `${words} ${when(status.data_time)}` : "");
  if (status.ended) return say("well", `The data has ended. These are the final figures${reached(", up to")}.`);
  if (status.stale) return say("doubt", status.data_time ? `No fresh data${reached(" since")}. These figures are old.` : "No data has come yet.");
  if (!status.store.ok) return say("doubt", "The store cannot be written. Measuring goes on, but these figures are not saved yet.");
  return complaint ? say("doubt", complaint) : h("div");
}

function header(current) {
  const { machine, points, alarms, status } = latest;
  const offered = Object.entries(VIEWS).filter(([, { name, needs }]) => name && (!needs || points.some(needs)));
  const active = alarms.filter((alarm) => alarm.active).toSorted(byGravity(alarmState));
  return h(
    "header",
    h("div.machine", machine),
    h("nav", offered.map(([key, { name }]) => h("a", { href: `#${key}`, "aria-current": key === current && "page" }, name))),
    h(
      "div.running",
      active.length > 0 && h("a", { href: "#overview", style: "text-decoration: none" }, tag(alarmState(active[0]), count(active.length, "alarm"))),
      known(status.speed_rpm) && h("span", amount(status.speed_rpm, "rpm")),
      known(status.load_mw) && h("span", amount(status.load_mw, "MW")),
      h("span", when(status.data_time)),
    ),
  );
}

function route() {
  const [, name, id] = location.hash.match(/^#?([^/]*)\/?(.*)$/);
  try {
    return [Object.hasOwn(VIEWS, name) ? name : "overview", decodeURIComponent(id)];
  } catch {
    return ["overview", ""];
  }
}

function render() {
  const [name, id] = route();
  const old = lost || (latest?.stale && !latest.status.ended);
  const content = latest && [header(name), h(old ? "main.old" : "main", VIEWS[name].view({ ...latest, old }, chosen, id))];
  forgetUnwanted();
  patch(document.getElementById("page"), h("div", { id: "page" }, banner(), content));
  drawCharts();
}

async function poll() {
  try {
    const update = await call("updates");
    const byId = new Map(update.points.map((point) => [point.id, point]));
    latest = { ...update, ranked: update.ranking.map((id) => byId.get(id)), stateOf: pointStates(update.alarms, update.status) };
    [heardAt, lost] = [Date.now(), false];
    document.title = `${latest.machine} · bladelife`;
  } catch {
    lost = Date.now() - heardAt > LOST_AFTER_MS;
  }
  setTimeout(poll, POLL_MS);
  render();
}

async function acknowledge(alarm) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ alarm }) };
  complaint = await call("acknowledge", {}, post).then(() => null, (error) => `Not acknowledged: ${error.message}`);
  setTimeout(() => (complaint = null), COMPLAINT_MS);
  render();
}

function choose({ target }) {
  if (target.dataset?.acknowledge) acknowledge(target.dataset.acknowledge);
  if (!target.dataset?.set) return;
  chosen[target.dataset.set] = target.value;
  render();
}

onAnswer(render);
listenToPlan(render);
addEventListener("click", choose);
addEventListener("input", choose);
addEventListener("hashchange", () => (render(), scrollTo(0, 0)));
document.getElementById("plotly").addEventListener("load", render);
render();
poll();
