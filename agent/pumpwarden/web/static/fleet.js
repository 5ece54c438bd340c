// All stations of this agent. A few also get a card each, which keeps its place so that an operator learns where it is.

import { alarmSummary } from "./alarms.js";
import { h } from "./dom.js";
import { flowDigits, inUnit, t, unitText } from "./format.js";
import { leader } from "./overview.js";
import { motion } from "./pumps.js";
import { fleetTiles, notRunning, ranking } from "./ranking.js";
import { link, outOfDate } from "./state.js";
import { pumpMark } from "./symbols.js";

export const MOST_CARDS = 12;

export const fleet = (found, stations) =>
  h("div.view", { "data-key": "fleet" }, fleetTiles(found), notRunning(found), ranking(found), stations && h("div.fleet", stations.map(card)));

function card(station) {
  const figure = (key, value, unit, digits) =>
    h("div", h("dt", t(key)), h("dd", h("b.value", inUnit(value, unit, digits, station)), h("span.unit", ` ${unitText(unit, station)}`)));
  const trouble = station.stale ? "stale_short" : Object.keys(station.outages ?? {}).length > 0 && "outage";
  const first = station.alarms.find((alarm) => alarm.active && alarm.state !== "shelved");
  const calm = station.alarms.length ? t("alarm_count", { count: station.alarms.length }) : t(outOfDate(station) ? "alarms_unknown" : "no_alarms");
  return h(
    "a.panel.card",
    { href: link(station.name, "overview"), class: station.stale && "old", "data-key": station.name },
    h("div.identity", h("h3", station.name), trouble && h("span.flag.blind", `✕ ${t(trouble)}`), alarmSummary(station.alarms)),
    h("small", [t(`kind_${station.kind}`), t(station.mode), leader(station), station.simulated && t("simulated")].filter(Boolean).join(" · ")),
    h(
      "dl.figures",
      figure("flow", station.flow_m3h, "m3h", flowDigits(station.flow_m3h)),
      station.kind === "wet_well" ? figure("level", station.level_m, "m", 2) : figure("head", station.head_m, "head_m"),
      figure("power", station.power_kw, "kw"),
      figure("optimum", station.optimal_power_kw, "kw"),
    ),
    h("ul.legend", station.pumps.map((pump) => h("li", { title: motion(pump) }, pumpMark(pump.running), pump.id))),
    first ? h("p.message", first.message) : h("small", calm),
  );
}
