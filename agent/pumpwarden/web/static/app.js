// Starts the page: keeps the state fresh, and draws it whenever it changes.

import { Refused, get, stationPath } from "./api.js";
import { alarmList } from "./alarms.js";
import { demoPanel } from "./demo.js";
import { h, patch } from "./dom.js";
import { MOST_CARDS, fleet } from "./fleet.js";
import { awaited, t } from "./format.js";
import { banner, header, logInForm, notice } from "./frame.js";
import { journal } from "./journal.js";
import { overview } from "./overview.js";
import { plan } from "./plan.js";
import { drawPlots } from "./plots.js";
import { pumpTest } from "./pumps.js";
import { rankingQuery } from "./ranking.js";
import { savings } from "./savings.js";
import { change, events, outOfDate, place, refresh, state } from "./state.js";
import { trendQuery, trends } from "./trends.js";

const LIVE_MS = 1000;
const PATIENCE_MS = 3000;
const VIEWS = { overview, plan, trends, savings, journal };
const NOTHING = { station: null, chart: null, regimes: null, decision: null, plan: null, savings: null, trends: null, journal: null, journalPages: [] };

const loggedOut = () => Boolean(state.session) && !state.session.role;

/** What each view needs beside the readings: how often, from where, and with what query. */
function feeds(station) {
  const usable = station.pumps.map((pump) => pump.in_service && !pump.fault && !pump.failed_to);
  return {
    overview: {
      chart: [2000, "chart"],
      regimes: [15_000, "regimes", {}, usable],
      decision: [5000, "journal", { kind: "decision", limit: 1 }],
    },
    plan: station.schedule && { plan: [10_000, "plan", {}, station.schedule.set_aside] },
    trends: { trends: [state.trendHours > 24 ? 60_000 : 10_000, "trends", trendQuery(station)] },
    savings: { savings: [60_000, "savings"] },
    journal: { journal: [3000, "journal", { kind: state.journalKind, until: state.journalPages.at(-1) }] },
  };
}

const asked = new Map();

function feed(station) {
  for (const [key, [everyMs, path, query, also]] of Object.entries(feeds(station)[place().view] ?? {})) {
    const [what, last] = [JSON.stringify([station.name, query, also]), asked.get(key)];
    if (last?.what === what && performance.now() < last.due) continue;
    const ask = { what, due: Infinity };
    asked.set(key, ask);
    get(stationPath(station.name, path), query).then(
      (found) => {
        ask.due = performance.now() + everyMs;
        if (asked.get(key) === ask) change({ [key]: found, feedFault: null });
      },
      (error) => {
        ask.due = performance.now() + 2000;
        // An old curve must not pass for a live one.
        if (asked.get(key) === ask) change({ [key]: null, feedFault: error.message });
      },
    );
  }
}

let turn = 0;
let timer;

async function poll(again = false) {
  const mine = ++turn;
  const ask = async (path, query) => {
    const found = await get(path, query, PATIENCE_MS);
    if (mine !== turn) throw new Error("a newer poll has begun");
    return found;
  };
  clearTimeout(timer);
  try {
    if (!state.session?.role || state.lost) state.session = await ask("session");
    if (!loggedOut()) {
      // Beside a station, the header needs only the worst of the others.
      const inFleet = place().view === "fleet";
      state.fleet = await ask("fleet", inFleet ? { ...rankingQuery(), limit: state.rankRows } : { limit: 2 });
      const { name } = place();
      if (name === undefined && !inFleet) return poll(again);
      state.stations = name === undefined && state.fleet.names.length <= MOST_CARDS ? await ask("stations") : null;
      state.station = name === undefined ? null : await ask(stationPath(name));
      if (state.station?.time) feed(state.station);
    }
    state.lost = false;
  } catch (error) {
    if (mine !== turn) return;
    if (error instanceof Refused && error.status === 401) state.session = { login_required: true };
    // On a slow panel, loading the charts can use up the patience by itself. So one failure is not believed.
    else if (!again && !state.lost) return poll(true);
    else state.lost = true;
  }
  if (loggedOut()) Object.assign(state, NOTHING, { fleet: null, stations: null });
  timer = setTimeout(() => poll(), LIVE_MS);
  change();
}

function content() {
  const [{ view }, station] = [place(), state.station];
  if (loggedOut()) return logInForm();
  if (view === "fleet" && state.fleet) return fleet(state.fleet, state.stations);
  if (!station) return h("p.empty", awaited());
  return [demoPanel(station), alarmList(station, view !== "overview"), pumpTest(station), h("div.view", { class: view, "data-key": view }, VIEWS[view](station))];
}

function draw() {
  const unanswered = state.station?.alarms.filter((alarm) => alarm.state === "unacknowledged").length ?? state.fleet?.summary.unacknowledged;
  const mark = outOfDate() ? `${t(state.lost ? "lost" : "stale_short")} – ` : unanswered ? `(${unanswered}) ` : "";
  document.title = `${mark}${state.station ? `${state.station.name} – ` : ""}Pumpwarden`;
  document.documentElement.lang = state.language;
  const main = h("main", { class: outOfDate() && "old", "data-key": state.station?.name }, content());
  patch(document.getElementById("page"), header(), h("div.banners", banner(), notice()), main);
  drawPlots();
}

events.addEventListener("change", draw);
events.addEventListener("refresh", () => {
  asked.clear();
  poll();
});
addEventListener("hashchange", () => refresh(place().name === state.station?.name ? {} : NOTHING));
// A hidden tab's timers are slowed, so what it shows on coming back may be a minute old.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
