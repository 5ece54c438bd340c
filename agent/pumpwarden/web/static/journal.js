// The journal: decisions with what was passed over, alarms, and who did what.

import { reportAddress } from "./api.js";
import { decisionText, speeds } from "./decisions.js";
import { choice, h } from "./dom.js";
import { amount, awaited, clock, day, hasText, number, t } from "./format.js";
import { refresh, state } from "./state.js";
import { priorityMark } from "./symbols.js";

const KINDS = ["decision", "alarm", "audit", "review", "test", "spill"];

export function journal(station) {
  const { journal: page, journalPages: pages } = state;
  const kinds = [["", t("all")], ...KINDS.filter((kind) => kind !== "spill" || station.kind === "wet_well").map((kind) => [kind, t(`kinds_${kind}`)])];
  const turn = (key, disabled, journalPages) => h("button", { disabled, onclick: () => refresh({ journalPages, journal: null }) }, t(key));
  const rows = page?.entries.map((entry, at, all) => [
    day(entry.time) !== day(all[at - 1]?.time) && h("li.day", { "data-key": `day ${entry.id}` }, day(entry.time)),
    row(entry, station),
  ]);
  return [
    h(
      "div.toolbar",
      choice(t("journal"), kinds, state.journalKind, (journalKind) => refresh({ journalKind, journalPages: [], journal: null })),
      h("div.buttons", turn("newer", !pages.length, pages.slice(0, -1)), turn("older", !page?.older, [...pages, page?.older])),
    ),
    h("section.panel", rows?.length ? h("ol.entries", rows) : h("p.empty", page ? t("journal_empty") : awaited())),
  ];
}

function row({ id, time, kind, data }, station) {
  const [label, ...content] = { decision, alarm, audit, review, test, spill }[kind]?.(data, station) ?? [kind, data.message];
  return h(
    "li.entry",
    { "data-key": id },
    h("time", clock(time)),
    h("span.kind", label),
    h("div", content),
    data.simulated && h("small.made", t("made_history")),
  );
}

function decision(data) {
  const option = (key) => (one) =>
    one.power_kw > 0 &&
    h("small", `${t(key)}: ${[speeds(one), amount(one.flow_m3h, "m3h", 0), amount(one.head_m, "head_m"), amount(one.power_kw, "kw")].join(" · ")}`);
  return [
    t(data.advice ? "entry_advice" : "entry_decision"),
    h("p", decisionText(data)),
    data.chosen && option("chosen")(data.chosen),
    data.alternatives.map(option("alternative")),
  ];
}

function alarm(data) {
  const loud = ["raised", "escalated"].includes(data.change);
  return [[loud && priorityMark(data.priority), t(`change_${data.change}`)], h("p", data.message), data.by && h("small", data.by)];
}

function audit({ action, by, refused, message, arguments: given = {} }) {
  if (refused) return [t("entry_audit"), h("p", h("strong", by), `: ${t("did_refused")}`), h("small", message)];
  const key = { service: given.in_service ? "put_back" : "take_out", shelve: given.hours ? "shelve" : "unshelve" }[action] ?? action;
  const text = hasText(`did_${key}`) && [h("strong", by), `: ${t(`did_${key}`, { ...given, mode: given.mode && t(given.mode) })}`];
  return [t("entry_audit"), h("p", text || message)];
}

function review({ month, pumps }) {
  const line = (pump) => h("small", `${pump.id}: ${t("efficiency")} ${amount(pump.efficiency_pct, "%")}`);
  return [t("entry_review"), h("p", t("review_of", { month })), pumps.map(line)];
}

function test({ pump, time, change_points: change }, station) {
  const link = h("a", { href: reportAddress([station.name, "pumps", pump], { until: time }), target: "_blank" }, t("test_of", { pump }));
  return [t("entry_test"), h("p", link), change != null && h("small", t("test_change", { points: number(change, 1, true) }))];
}

function spill({ duration_s: seconds, volume_m3: volume }) {
  return [t("entry_spill"), h("p", t("spill_of", { minutes: number(seconds / 60, 0), volume: amount(volume, "m3", 0) }))];
}
