// All that the page knows. Views read it, and `change` has them drawn again.

export const FIRST_ROWS = 50;

export const state = {
  language: recall("language") ?? (navigator.language.startsWith("ru") ? "ru" : "en"),
  name: recall("name") ?? "",
  session: null,
  fleet: null,
  rankOf: "stations",
  rankOrder: "need",
  rankSearch: "",
  rankRows: FIRST_ROWS,
  stations: null,
  station: null,
  lost: false,
  notice: null,
  feedFault: null,
  chart: null,
  regimes: null,
  decision: null,
  plan: null,
  savings: null,
  trends: null,
  trendHours: null,
  trendPump: null,
  journal: null,
  journalKind: "",
  journalPages: [],
  demoOpen: false,
};

export const events = new EventTarget();

export function change(changes = {}) {
  Object.assign(state, changes);
  events.dispatchEvent(new Event("change"));
}

/** For a change that makes what was fetched out of date. */
export function refresh(changes = {}) {
  change(changes);
  events.dispatchEvent(new Event("refresh"));
}

export const isFleet = () => Boolean(state.fleet) && state.fleet.names.length + state.fleet.not_running.length > 1;

/** Which view and station the address names. With one station there is no list of them. */
export function place() {
  const query = new URLSearchParams(location.hash.slice(1));
  const names = state.fleet?.names ?? [];
  const name = names.length === 1 && !isFleet() ? names[0] : names.find((each) => each === query.get("station"));
  const view = ["plan", "trends", "savings", "journal"].find((each) => each === query.get("view")) ?? "overview";
  return name === undefined ? { view: "fleet" } : { view, name };
}

export const link = (station, view) => `#${new URLSearchParams({ station, view })}`;
export const outOfDate = (station = state.station) => state.lost || Boolean(station?.stale);
export const mayAct = () => state.session?.role === "operator" && !state.lost;

// A locked-down panel may forbid storage. The page then forgets at each reload.
function recall(key) {
  try {
    return localStorage.getItem(`pumpwarden.${key}`);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(`pumpwarden.${key}`, value);
  } catch {}
  refresh({ [key]: value });
}
