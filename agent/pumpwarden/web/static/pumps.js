// Each pump's state, duty, safe frequency window and condition.

import { service, stopTest } from "./actions.js";
import { worst } from "./alarms.js";
import { reportAddress } from "./api.js";
import { speeds } from "./decisions.js";
import { h, panel } from "./dom.js";
import { amount, day, flowDigits, inUnit, number, t, unitText } from "./format.js";
import { mayAct } from "./state.js";
import { gauge, priorityMark, pumpMark } from "./symbols.js";

// A drive that follows the edge of its window must not flicker in and out of it with the gauge's noise.
const WINDOW_SLACK_HZ = 0.3;

export const pumpList = (station) => panel("pumps", t("pumps"), h("ul", station.pumps.map((pump) => row(station, pump))));
export const motion = (pump) => t(pump.running == null ? "unknown" : pump.running ? "running" : "stopped");

function row(station, pump) {
  const priority = worst(station.alarms.filter((alarm) => alarm.pump === pump.id));
  const flags = { tripped: pump.fault, failed: pump.failed_to, local: pump.remote === false, out_of_service: !pump.in_service };
  return h(
    "li.pump",
    { "data-key": pump.id },
    h(
      "div.identity",
      pumpMark(pump.running),
      h("h3", pump.id),
      h("span.motion", motion(pump)),
      priority && priorityMark(priority),
      Object.keys(flags).map((key) => (flags[key] ? h("span.flag", { class: key }, t(key)) : null)),
      h("button", { disabled: !mayAct(), onclick: () => service(station, pump) }, t("manage")),
    ),
    pump.running && duty(pump),
    pump.variable && safeWindow(station, pump),
    h("small.condition", condition(pump.health)),
    h("small.verdicts", verdicts(pump.health).join(" · ")),
    pump.health.tested_at &&
      h("small", h("a", { href: reportAddress([station.name, "pumps", pump.id]), target: "_blank" }, t("test_report", { date: day(pump.health.tested_at) }))),
    h("small", t("usage", { hours: number(pump.run_hours, 0), starts: pump.starts_last_hour, most: pump.most_starts_per_hour }), !pump.variable && ` · ${t("fixed_speed")}`),
  );
}

function duty(pump) {
  const figure = (key, text, unit) => h("div", h("dt", t(key)), h("dd", h("b.value", text), unit && h("span.unit", ` ${unitText(unit)}`)));
  return h(
    "dl.figures",
    figure("frequency", number(pump.frequency_hz), "hz"),
    figure("flow", (pump.flow_estimated ? "≈" : "") + inUnit(pump.flow_m3h, "m3h", flowDigits(pump.flow_m3h)), "m3h"),
    figure("power", number(pump.power_kw), "kw"),
    figure("efficiency", number(pump.efficiency_pct), "%"),
    figure("efi", number(pump.efi, 2)),
  );
}

function safeWindow(station, { min_hz: least, max_hz: most, range_hz: [low, high], skip_bands_hz: bands, ...pump }) {
  const hertz = pump.running ? pump.frequency_hz : null;
  const skips = bands.map((band) => band.map((edge) => number(edge)).join("–")).join(", ");
  const outside = hertz != null && least != null && (hertz < least - WINDOW_SLACK_HZ || hertz > most + WINDOW_SLACK_HZ);
  const text =
    least == null
      ? t(station.head_m == null ? "window_unknown" : "window_none")
      : t("window", { low: number(least), high: number(most) }) + (skips && `, ${t("skip", { bands: skips })}`);
  return h(
    "div.window",
    h("small", number(low, low % 1 ? 1 : 0)),
    gauge({ low, high, value: hertz, normal: least == null ? [] : [[least, most]], barred: bands }),
    h("small", number(high, high % 1 ? 1 : 0)),
    h("span", outside && h("span.flag", t("window_outside")), " ", text),
  );
}

export const statusText = ({ status, change }) => t(status === "warning" && change.verdict !== "worn" ? "health_off_sheet" : `health_${status}`);

function condition(health) {
  const limit = health.limits?.efficiency;
  const status = statusText(health) + (health.cause_text ? `: ${health.cause_text}` : "");
  return [health.cause ? h("strong", status) : status, limit?.expected && ` · ${t("health_due", { date: day(limit.expected) })}`];
}

/** As first found, and since then. Each shows the best figure that the instruments give. */
function verdicts({ as_found: found, change }) {
  const one = (label, verdict, figures) => {
    const [key, value, unit] = figures.find(([, value]) => value != null) ?? [];
    const figure = key && `${t(key).toLowerCase().replace("кпд", "КПД")} ${number(value, 1, true)}\u00a0${t(unit)}`;
    return (verdict !== "unknown" || key) && `${t(label)}: ${[verdict !== "unknown" && t(verdict), figure].filter(Boolean).join(", ")}`;
  };
  return [
    one("as_found", found.verdict, [["efficiency", found.efficiency_pct, "%"], ["power", found.power_pct, "%"], ["flow", found.flow_pct, "%"]]),
    one("since_then", change.verdict, [["efficiency", change.efficiency_points, "points"], ["flow", change.flow_pct, "%"], ["power", change.power_pct, "%"]]),
  ].filter(Boolean);
}

/** A pump test that waits or runs. In advise mode, this is where the operator reads what to set. */
export function pumpTest(station) {
  const test = station.pump_test;
  if (!test) return null;
  const setting = test.frequencies_hz && { speeds: speeds(test), head: amount(test.head_m, "head_m") };
  return h(
    "section.panel.pump-test",
    { "data-key": "pump-test" },
    h("strong", t("test_of", { pump: test.pump }), test.duties && `, ${t("test_duty", test)}`),
    h("span", setting && `${t(station.mode === "advise" ? "test_set" : "test_runs", setting)} `, t(`test_${test.state}`)),
    h("button", { disabled: !mayAct(), onclick: () => stopTest(station) }, t("stop_test")),
  );
}
