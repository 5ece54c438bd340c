// A station at a glance: who is in control, the process against its optimum, and what to do.

import { resetLockout, setMode } from "./actions.js";
import { worst } from "./alarms.js";
import { decisionText, inMoney, moves, speeds } from "./decisions.js";
import { choice, h, panel } from "./dom.js";
import { amount, capital, flowDigits, inUnit, moment, number, t, unitText } from "./format.js";
import { pumpList } from "./pumps.js";
import { qhChart } from "./qh.js";
import { mayAct, outOfDate, state } from "./state.js";
import { gauge, priorityMark } from "./symbols.js";

export const overview = (station) => [
  h("div.tiles", { "data-key": "tiles" }, authority(station), tiles(station)),
  advice(station),
  pumpList(station),
  qhChart(station),
];

const plcStopped = (station) => station.alarms.some((alarm) => alarm.code === "plc_stopped" && alarm.active);

/** With no link, the agent knows only that it is not in control itself. */
export function leader(station) {
  if (!outOfDate(station) && plcStopped(station)) return t("plc_stopped");
  const blind = !station.in_control && station.pumps.every((pump) => pump.running == null);
  return t(outOfDate(station) || blind ? "nobody_knows" : station.in_control ? "agent_leads" : "plc_leads");
}

function authority(station) {
  const modes = ["monitor", "advise", "control"].map((mode) => [mode, t(mode), !mayAct() || !station.settings.modes.includes(mode)]);
  const why = station.in_control ? t("plc_may") : t("agent_waits", { cause: station.not_in_control_because });
  return h(
    "section.panel.authority",
    h("p.leader", leader(station)),
    h("small", outOfDate() ? "\u00a0" : why),
    choice(t("mode"), modes, station.mode, (mode) => setMode(station, mode)),
    station.locked_out && h("button", { "data-key": "reset_lockout", disabled: !mayAct(), onclick: () => resetLockout(station) }, t("reset_lockout")),
  );
}

function tiles(station) {
  const { settings, flow_m3h: flow, head_m: head, power_kw: power, optimal_power_kw: optimum } = station;
  const tile = (key, value, unit, digits, { scale, note, estimated, codes = [] }) => {
    const priority = worst(station.alarms.filter((alarm) => codes.includes(alarm.code)));
    return h(
      "section.panel.tile",
      { class: key, "data-key": key },
      h("h2", t(key), estimated ? ` (${t("estimated")})` : null),
      h("p.reading", h("b.value", inUnit(value, unit, digits)), " ", h("span.unit", unitText(unit)), priority && priorityMark(priority)),
      scale && gauge({ ...scale, value }),
      h("small", value == null ? t("no_reading") : note),
    );
  };
  const around = (goal, share) => ({ low: (goal ?? 0) * (1 - share), high: (goal ?? 1) * (1 + share), marks: [goal] });
  const capacity = state.regimes?.transitions.at(-1)?.flow_m3h;
  const held = station.in_control && station.target_head_m;
  const needed = held || station.required_head_m;
  const excess = optimum && power != null ? ` (${number((100 * power) / optimum - 100, 0, true)}\u00a0%)` : "";
  const band = [settings.stop_level_m, settings.start_level_m];
  const well = station.kind === "wet_well";
  const tank = settings.tank;
  return [
    tank &&
      tile("tank_level", station.tank_level_m, "m", 2, {
        scale: { low: tank.min_level_m - (tank.max_level_m - tank.min_level_m) / 4, high: tank.max_level_m, normal: [settings.band_m], marks: [tank.min_level_m] },
        note: t("of_reserve", { reserve: inUnit(tank.min_level_m, "m"), top: inUnit(tank.max_level_m, "m") }),
        codes: ["tank_low", "tank_high", "tank_falling"],
      }),
    (well || (station.kind === "borehole" && settings.max_level_m != null) || station.level_m != null) &&
      tile("level", station.level_m, "m", 2, {
        scale: settings.max_level_m != null && {
          low: Math.min(settings.min_level_m ?? 0, 0),
          high: settings.max_level_m,
          normal: [[band[0] ?? settings.min_level_m ?? 0, settings.high_level_m ?? settings.max_level_m]],
          marks: well ? band : [settings.min_level_m],
        },
        note: well
          ? t("of_band", { stop: inUnit(band[0], "m"), start: inUnit(band[1], "m") })
          : settings.min_level_m != null && t("of_dry", { value: inUnit(settings.min_level_m, "m") }),
        codes: ["high_level", "high_float", "low_level", "spill"],
      }),
    tile("flow", flow, "m3h", flowDigits(flow), {
      scale: capacity > 0 && { low: 0, high: 1.1 * capacity, normal: [[0, capacity]], marks: [capacity] },
      note: capacity > 0 && t("of_capacity", { value: inUnit(capacity, "m3h", 0) }),
      estimated: station.flow_estimated,
      codes: ["burst_main", "implausible"],
    }),
    well && station.demand_m3h != null && tile("inflow", station.demand_m3h, "m3h", flowDigits(station.demand_m3h), { note: t("inflow_note") }),
    tile("head", head, "head_m", 1, {
      scale: needed > 0 && { ...around(needed, 0.25), normal: [[needed - 1, needed + 1]] },
      note: needed != null && t(held ? "of_target" : "of_needed", { value: inUnit(needed, "head_m") }),
      estimated: station.head_estimated,
      codes: ["low_head", "high_head", "implausible"],
    }),
    tile("power", power, "kw", 1, {
      scale: optimum > 0 && { ...around(optimum, 0.25), normal: [[optimum * (1 - settings.least_saving_share), optimum * (1 + settings.least_saving_share)]] },
      note: optimum != null && t("of_optimum", { value: number(optimum) }) + excess,
    }),
    tile("specific_energy", station.specific_energy_kwh_m3, "kwh_m3", 3, { note: `${t("efi")} ${number(station.efi, 2)}` }),
    !well && !tank && tile("saving", station.saving_kw, "kw", 1, { note: t("saving_note") }),
  ];
}

function scheduled(found, station) {
  const switching = found.start.length + found.stop.length > 0;
  return [
    switching ? capital(moves(found)) : t(found.chosen.power_kw ? "as_scheduled" : "rest_as_scheduled"),
    found.chosen.power_kw > 0 && `${speeds(found.chosen)}.`,
    switching && `${capital(t(`reason_${found.reason}`))}. ${inMoney(found)}`,
    switching && station.in_control && t("agent_acts"),
  ];
}

function recommended({ recommendation: found, settings, optimum_fallback: fallback, ...station }) {
  if (!outOfDate() && station.pump_test?.frequencies_hz) return [t("test_of", station.pump_test), t("no_advice_test")];
  if (!outOfDate() && found && station.schedule && !station.schedule.set_aside) return scheduled(found, station);
  if (outOfDate() || found?.saving_kw == null) {
    const blind = outOfDate() || found || station.flow_m3h == null || station.pumps.some((pump) => pump.frequency_hz == null);
    return [t("no_advice"), t(`no_advice_${blind ? "unknown" : fallback && fallback !== "more_head" ? fallback : "limits"}`)];
  }
  if (found.saving_kw <= settings.least_saving_share * found.chosen.power_kw) {
    return [t("keep"), t("keep_why", { percent: number(100 * settings.least_saving_share, 0) })];
  }
  const excessHead = (station.head_m ?? 0) - found.chosen.head_m;
  const money = settings.price_per_kwh ? `${number(found.saving_kw * settings.price_per_kwh, 2)} ${settings.currency}` : null;
  const saves = [t("saves", { power: amount(found.saving_kw, "kw") }), money && t("per_hour", { money })];
  return [
    `${capital(moves(found))}. ${saves.filter(Boolean).join(", ")}`,
    `${speeds(found.chosen)}.`,
    excessHead > 1 && t("head_why", { head: amount(excessHead, "head_m") }),
    found.start.length + found.stop.length ? `${capital(t(`reason_${found.reason}`))}.` : excessHead <= 1 && t("speeds_why"),
    station.in_control && t("agent_acts"),
  ];
}

function advice(station) {
  const [[what, ...why], last] = [recommended(station), state.decision?.entries[0]];
  return panel(
    "advice",
    t("advice"),
    h("p.lead", what),
    h("p", why.filter(Boolean).join(" ")),
    last && h("small", `${t("last_decision", { time: moment(last.time) })}. ${decisionText(last.data)}`),
  );
}
