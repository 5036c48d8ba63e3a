"use strict";
// Asks the daemon for the present, and keeps the page in step with it.

const POLL_MS = 1500;
const REFRESH_MS = 5000;
const PATIENCE_MS = 8000;
const LOST_AFTER_MS = 5000;

const chosen = { measure: "damage", span: "all", kind: "", filter: "" };
let present = null;
let heardAt = Date.now();
let lost = false;
let complaint = null;
let answers = new Map();
let wanted = new Map();
let drawings = new Map();
const drawn = new Map();

async function call(method, params = {}, options = {}) {
  // Built from the origin, as fetch refuses an address that holds a password.
  const address = new URL(`api/${method}?${new URLSearchParams(params)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error.message);
  return body;
}

/** The latest {result} or {error} of a query, which is asked again for as long as a view shows it. */
function asked(method, params = {}, moreParams = () => ({}), variant = "") {
  const key = JSON.stringify([method, params, variant]);
  const answer = wanted.get(key) ?? answers.get(key) ?? { at: 0 };
  wanted.set(key, answer);
  if (Date.now() - answer.at > REFRESH_MS) {
    answer.at = Infinity;
    call(method, { ...params, ...moreParams() })
      .then((result) => Object.assign(answer, { result, error: null }), (error) => (answer.error = error.message))
      .then(() => (answer.at = Date.now()))
      .then(render);
  }
  return answer;
}

/** A place for the chart that `make` gives for an answer's result. */
function chart(key, answer, make, size = "") {
  drawings.set(key, { answer, make });
  return h(`div.chart${size}`, { "data-chart": key });
}

function drawCharts() {
  for (const element of document.querySelectorAll("[data-chart]")) {
    const { answer, make } = drawings.get(element.dataset.chart);
    if (!window.Plotly || !answer.result) element.dataset.empty = answer.error ?? "Loading…";
    else if (drawn.get(element) !== answer.result) {
      drawn.set(element, answer.result);
      draw(element, make(answer.result));
    }
  }
  // Plotly listens to the window for each chart, which would keep those of past views alive.
  for (const element of drawn.keys()) {
    if (element.isConnected) continue;
    Plotly.purge(element);
    drawn.delete(element);
  }
}

/** Changes only what differs, so that focus, selections, zooms and half-made clicks survive an update. */
function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.dataset?.chart !== fresh.dataset?.chart) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) return old.data === fresh.data || (old.data = fresh.data);
  if (old.dataset.chart) return;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, i) => (before[i] ? patch(before[i], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

function banner() {
  const say = (state, text) => h(`div.banner.${state}`, { role: "alert" }, text);
  const status = present?.status;
  if (lost) return say("danger", `No contact with the monitor since ${when(new Date(heardAt).toISOString())}. These figures are old.`);
  if (!status) return say("well", "Connecting…");
  if (status.stuck) return say("danger", "The monitor has stopped working out new figures. These figures are old.");
  if (status.starting) return say("well", "Starting. The first start compiles the kernels, which takes up to half a minute.");
  if (status.ended) return say("well", `The data has ended. These are the final figures, up to ${when(status.data_time)}.`);
  if (status.stale) return say("doubt", status.data_time ? `No fresh data since ${when(status.data_time)}. These figures are old.` : "No data has come yet.");
  if (!status.store.ok) return say("doubt", "The store cannot be written. Measuring goes on, but these figures are not saved yet.");
  return complaint ? say("doubt", complaint) : h("div");
}

function header(current) {
  const { machine, points, alarms, status } = present;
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
  [wanted, drawings] = [new Map(), new Map()];
  const old = lost || (present?.stale && !present.status.ended);
  const content = present && [header(name), h(old ? "main.old" : "main", VIEWS[name].view({ ...present, old }, chosen, id))];
  answers = wanted;
  patch(document.getElementById("page"), h("div", { id: "page" }, banner(), content));
  drawCharts();
}

async function poll() {
  try {
    const update = await call("updates");
    present = { ...update, stateOf: pointStates(update.alarms) };
    [heardAt, lost] = [Date.now(), false];
    document.title = `${present.machine} · bladelife`;
  } catch {
    lost = Date.now() - heardAt > LOST_AFTER_MS;
  }
  setTimeout(poll, POLL_MS);
  render();
}

async function acknowledge(alarm) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ alarm }) };
  complaint = await call("acknowledge", {}, post).then(() => null, (error) => `Not acknowledged: ${error.message}`);
  setTimeout(() => (complaint = null), 2 * REFRESH_MS);
  render();
}

function choose({ target }) {
  if (target.dataset?.acknowledge) acknowledge(target.dataset.acknowledge);
  if (!target.dataset?.set) return;
  chosen[target.dataset.set] = target.value;
  render();
}

addEventListener("click", choose);
addEventListener("input", choose);
addEventListener("hashchange", () => (render(), scrollTo(0, 0)));
document.getElementById("plotly").addEventListener("load", render);
render();
poll();
