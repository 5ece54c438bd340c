// Where to send the crew: stations or pumps, by their alarms and by the money that they lose.

import { acknowledgeLinks } from "./actions.js";
import { address } from "./api.js";
import { choice, h } from "./dom.js";
import { UNKNOWN, number, t } from "./format.js";
import { FIRST_ROWS, link, mayAct, refresh, state } from "./state.js";
import { priorityMark } from "./symbols.js";

const CAUSES = ["wear", "head", "timing"];

export const rankingQuery = () => ({ of: state.rankOf, order: state.rankOrder, search: state.rankSearch });
const rerank = (changes) => refresh({ rankRows: FIRST_ROWS, ...changes });
const money = (amount, currency) => (amount == null ? UNKNOWN : `${number(amount, 0)}\u00a0${currency}`.trim());

export function fleetTiles({ summary }) {
  const tile = (key, value, ...more) => h("section.panel.tile", { class: key, "data-key": key }, h("h2", t(key)), h("div.reading", value), more);
  const total = (key) => {
    const sums = summary.money.filter((each) => each[key] != null).map((each) => money(each[key], each.currency));
    return sums.length ? sums.map((sum, at) => h("b.value", at ? `+ ${sum}` : sum)) : h("b.value", UNKNOWN);
  };
  const links = summary.link_unanswered > 1 && h("button", { disabled: !mayAct(), onclick: () => acknowledgeLinks(summary.link_unanswered) }, t("acknowledge_links"));
  return h(
    "div.tiles",
    tile("fleet_saved", total("saved"), h("small", t("fleet_saved_note", { count: summary.in_control, all: summary.stations }))),
    tile("fleet_lost", total("lost"), h("small", t("fleet_lost_note"))),
    tile(
      "fleet_alarmed",
      [h("b.value", number(summary.alarmed, 0)), summary.priority && priorityMark(summary.priority)],
      h("small", t("fleet_alarmed_note", { silent: summary.outage, stalled: summary.stale })),
      links,
    ),
  );
}

export const notRunning = ({ not_running: files }) =>
  files.length > 0 &&
  h(
    "section.panel.not-running",
    { "data-key": "not-running", role: "alert" },
    h("span.flag.blind", `✕ ${t("not_running", { count: files.length })}`),
    h("ul", files.slice(0, FIRST_ROWS).map((file) => h("li", file.error))),
  );

export function ranking(fleet) {
  const ofPumps = state.rankOf === "pumps";
  const head = (order, key, kind) =>
    h(
      "th",
      { class: kind, scope: "col", "aria-sort": state.rankOrder === order && (order === "name" ? "ascending" : "descending") },
      h("button", { onclick: () => rerank({ rankOrder: order }) }, t(key)),
    );
  const search = h("input", { type: "search", value: state.rankSearch, placeholder: t("search"), "aria-label": t("search"), oninput: (event) => rerank({ rankSearch: event.target.value }) });
  return h(
    "section.panel.ranking",
    { "data-key": "ranking" },
    h(
      "div.toolbar",
      choice(t("rank_of"), [["stations", t("fleet")], ["pumps", t("pumps")]], state.rankOf, (rankOf) => rerank({ rankOf })),
      search,
      h("a.export", { href: address("fleet.csv", rankingQuery()), download: true }, t("export")),
    ),
    h(
      "table",
      h(
        "thead",
        h("tr", head("name", ofPumps ? "pump" : "station"), head("need", "alarms"), CAUSES.map((cause) => head(cause, `lost_${cause}`, "money cause")), head("total", "lost_total", "money"), !ofPumps && h("th.money", { scope: "col" }, t("saved_total")), h("th.why", { scope: "col" }, t("why"))),
      ),
      h("tbody", fleet.rows.map((each) => row(each, ofPumps))),
    ),
    fleet.matches === 0 && h("p.empty", t("no_matches")),
    fleet.matches > fleet.rows.length &&
      h("button.more", { onclick: () => refresh({ rankRows: 4 * state.rankRows }) }, t("show_more", { count: fleet.rows.length, all: number(fleet.matches, 0) })),
    h("small", t("ranking_note")),
  );
}

function row(each, ofPumps) {
  const trouble = each.stale ? "stale_short" : each.outage && "outage";
  const cell = (amount, kind) => h("td.money", { class: kind }, money(amount, each.currency));
  return h(
    "tr",
    { "data-key": JSON.stringify([each.name, each.id]) },
    h("th", { scope: "row" }, h("a", { href: link(each.name, each.id ? "trends" : "overview") }, each.id ? `${each.name} · ${each.id}` : each.name)),
    h("td", each.priority && h("span.summary", priorityMark(each.priority), `×${each.active_alarms}`), trouble && h("span.flag.blind", { title: t(trouble) }, "✕")),
    CAUSES.map((cause) => cell(each.lost[cause], "cause")),
    cell(each.lost.total, "total"),
    !ofPumps && cell(each.saved?.total),
    h("td.why", reasons(each).map((reason) => h("p", reason))),
  );
}

function reasons(each) {
  const worn = (each.pumps ?? [each]).filter((pump) => pump.cause_text).map((pump) => t("why_wear", { pump: pump.id, cause: pump.cause_text }));
  const notable = (amount) => amount >= 1 && amount >= 0.02 * (each.cost ?? 0);
  return [
    each.stale && t("stale"),
    ...(each.message ? [each.message] : worn),
    ...["head", "timing"].filter((cause) => each.pumps && notable(each.lost[cause])).map((cause) => t(`why_lost_${cause}`)),
    ...["regime", "timing"].filter((way) => notable(each.saved?.[way])).map((way) => t(`why_saved_${way}`)),
  ].filter(Boolean);
}
