// What surrounds every view: the header, the banners, and the log-in.

import { askName } from "./actions.js";
import { Refused, post } from "./api.js";
import { choice, h } from "./dom.js";
import { clock, moment, t } from "./format.js";
import { change, isFleet, link, outOfDate, place, refresh, remember, state } from "./state.js";
import { priorityMark } from "./symbols.js";

export function header() {
  const [{ view, name }, station, many] = [place(), state.station, isFleet()];
  const tab = (key, href, ...more) => h("a", { href, "aria-current": key === view && "page" }, t(key), ...more);
  return h(
    "header",
    h(
      "div.title",
      name !== undefined && h("span.brand", "Pumpwarden"),
      h("h1", name ?? "Pumpwarden"),
      station?.simulated && h("span.tag", t("simulated")),
    ),
    h(
      "nav",
      many && tab("fleet", "#", station && elsewhere(station)),
      name !== undefined && ["overview", ...(station?.schedule ? ["plan"] : []), "trends", "savings", "journal"].map((key) => tab(key, link(name, key))),
    ),
    h(
      "div.tools",
      station && h("time", { class: outOfDate() && "struck", title: station.settings.timezone }, clock(station.time)),
      station?.demo && h("button", { "data-key": "demo", "aria-expanded": String(state.demoOpen), onclick: () => change({ demoOpen: !state.demoOpen }) }, t("demo")),
      person(),
      choice(t("language"), [["en", "EN"], ["ru", "RU"]], state.language, (language) => remember("language", language)),
    ),
  );
}

function elsewhere(station) {
  const { rows, summary, not_running: files } = state.fleet;
  const worst = rows.find((other) => other.name !== station.name && other.priority);
  const count = summary.active_alarms - station.alarms.filter((alarm) => alarm.active && alarm.state !== "shelved").length;
  return [
    count > 0 && h("span.summary", priorityMark(worst?.priority ?? summary.priority), `×${count}`),
    (summary.stale > Number(station.stale) || files.length > 0) && h("span.flag.blind", { title: t("stale_short") }, "✕"),
  ];
}

function person() {
  const session = state.session;
  if (!session?.role) return null;
  if (!session.login_required) return state.name ? h("button.person", { onclick: askName, title: t("your_name") }, state.name) : null;
  const logOut = () => post("logout").then((session) => refresh({ session }), () => change({ notice: t("no_answer") }));
  return [
    h("span.person", session.role === "viewer" ? `${session.name} (${t("viewer")})` : session.name),
    h("button", { onclick: logOut }, t("log_out")),
  ];
}

export function banner() {
  const station = state.station;
  const show = (key, text) => h("div.banner", { role: "alert", "data-key": key }, h("strong", `✕ ${t(key)}`), h("span", text));
  if (outOfDate()) {
    const time = (station ?? state.stations?.[0])?.time;
    return show(state.lost ? "lost" : "stale", time ? t("last_seen", { time: moment(time) }) : t(state.fleet && !station ? "may_be_old" : "never_seen"));
  }
  const devices = Object.keys(station?.outages ?? {});
  return devices.length > 0 && show("outage", t("outage_of", { devices: devices.join(", ") }));
}

export const notice = () =>
  state.notice &&
  h("div.notice", { role: "alert", "data-key": "notice" }, h("span", state.notice), h("button", { onclick: () => change({ notice: null }) }, t("close")));

export function logInForm() {
  async function onsubmit(event) {
    event.preventDefault();
    const form = event.target;
    try {
      refresh({ session: await post("login", Object.fromEntries(new FormData(form))), notice: null });
    } catch (error) {
      const known = error instanceof Refused ? { 401: "wrong_login", 429: "too_many_logins" }[error.status] : "lost";
      form.elements.password.value = "";
      change({ notice: known ? t(known) : error.message });
    }
  }
  return h(
    "form.panel.login",
    { onsubmit },
    h("label", t("name"), h("input", { name: "name", required: true, autocomplete: "username", autocapitalize: "none", maxlength: 80 })),
    h("label", t("password"), h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" })),
    h("button.primary", t("log_in")),
  );
}
