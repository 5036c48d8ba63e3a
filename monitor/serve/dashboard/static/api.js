// The daemon's query methods, and the answers that the view on the screen needs.

const REFRESH_MS = 5000;
const PATIENCE_MS = 8000;

let answers = new Map();
let wanted = new Map();
let answered = () => {};

export async function call(method, params = {}, options = {}) {
  // Built from the origin, as fetch refuses an address that holds a password.
  const address = new URL(`api/${method}?${new URLSearchParams(params)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error.message);
  return body;
}

/** The latest {result} or {error} of a query, which is asked again for as long as a view shows it. */
export function asked(method, params = {}, moreParams = () => ({}), variant = "", refreshMs = REFRESH_MS) {
  const key = JSON.stringify([method, params, variant]);
  const answer = wanted.get(key) ?? answers.get(key) ?? { at: 0 };
  wanted.set(key, answer);
  if (Date.now() - answer.at > refreshMs) {
    answer.at = Infinity;
    call(method, { ...params, ...moreParams() })
      .then((result) => Object.assign(answer, { result, error: null }), (error) => (answer.error = error.message))
      .then(() => (answer.at = Date.now()))
      .then(() => answered());
  }
  return answer;
}

/** `listener` is called whenever something that was `asked` has a new answer. */
export function onAnswer(listener) {
  answered = listener;
}

/** Drops the answers that have not been `asked` for since the last call. */
export function forgetUnwanted() {
  [answers, wanted] = [wanted, new Map()];
}
