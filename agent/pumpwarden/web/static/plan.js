// The next day's schedule beside what has happened: price, pumps and level, and the reason for each switch.

import { decisionText } from "./decisions.js";
import { diagram } from "./diagram.js";
import { h, panel } from "./dom.js";
import { amount, awaited, clock, converted, moment, number, stationClock, t, unitText } from "./format.js";
import { FAINT, INK, MUTED, legend, plain, plot } from "./plots.js";
import { outOfDate, state } from "./state.js";

const DAY_S = 86_400;
const HAPPENED = { line: { color: INK, width: 2 } };
const PLANNED = { line: { color: MUTED, width: 2, dash: "dash" } };
const GUESSED = { line: { color: MUTED, width: 2, dash: "dot" } };
const BAND = { fillcolor: "rgba(98,107,116,0.12)" };
const [RAN, WILL_RUN] = [{ fillcolor: INK }, { fillcolor: FAINT }];

const seconds = (step) => Date.parse(step.time) / 1000;
const running = (step) => step.pumps.filter((pump) => pump.running).map((pump) => pump.id);
const comingDay = ({ steps, now }) => steps.filter((step) => seconds(step) < now + DAY_S && seconds(step) + step.duration_s > now);

export function plan(station) {
  if (!station.schedule) return h("p.empty", t("no_plan"));
  const chart = (key, title, make, keys) =>
    panel(`plan-${key}`, title, plot(`plan-${key}`, title, [state.plan], () => figure(station, make(state.plan, station))), legend(keys.map(([text, style]) => [t(text), style])));
  const priced = state.plan?.cost != null || station.price_per_kwh != null;
  return [
    h("div.side", summary(station), diagram(station), switches()),
    h(
      "div.charts",
      priced && chart("price", [t("price"), station.settings.currency].filter(Boolean).join(", "), prices, [["published", HAPPENED], ["guessed", GUESSED]]),
      chart("pumps", t("plan_pumps"), pumps, [["happened", RAN], ["planned", WILL_RUN]]),
      chart("level", `${t(station.settings.tank ? "tank_level" : "level")}, ${unitText("m")}`, levels, [["happened", HAPPENED], ["planned", PLANNED], ["band", BAND]]),
    ),
  ];
}

function summary({ schedule, settings }) {
  const aside = schedule.set_aside && t("plan_aside", { cause: schedule.set_aside_because });
  const steps = state.plan ? comingDay(state.plan) : [];
  const sum = (rate) => steps.reduce((total, step) => total + (rate(step) * step.power_kw * step.duration_s) / 3600, 0);
  const cost = state.plan?.cost == null ? "" : `, ${number(sum((step) => step.price_per_kwh), 2)}\u00a0${settings.currency}`.trimEnd();
  return panel(
    "advice",
    t("plan"),
    h("p.lead", outOfDate() ? t("nobody_knows") : aside || t(schedule.followed ? "plan_followed" : "plan_advised")),
    schedule.failure && h("p", schedule.failure),
    steps.length > 0 && h("p", t("plan_totals", { time: clock(state.plan.made_at), energy: amount(sum(() => 1), "kwh", 0), cost })),
  );
}

function switches() {
  if (!state.plan) return panel("switches", t("plan_switches"), h("p.empty", awaited()));
  const [{ steps }, coming] = [state.plan, comingDay(state.plan)];
  const rows = coming.filter((step) => step.reason && seconds(step) > state.plan.now).map((step) => {
    const [before, after] = [running(steps[steps.indexOf(step) - 1]), running(step)];
    const [start, stop] = [after.filter((id) => !before.includes(id)), before.filter((id) => !after.includes(id))];
    return h("li", { "data-key": step.time }, h("time", moment(step.time).replace(/:00$/, "")), h("span", decisionText({ ...step, start, stop })));
  });
  return panel("switches", t("plan_switches"), rows.length ? h("ol", rows) : h("p.empty", t(steps.length ? "no_switches" : "no_plan")));
}

/** Each step as a level stretch, with a gap where `value` gives none. */
function stairs(steps, value) {
  const ends = steps.flatMap((step) => [seconds(step), seconds(step) + step.duration_s]);
  return { x: ends, y: steps.flatMap((step) => [value(step), value(step)]) };
}

function prices(found) {
  const of = (guessed) => stairs(comingDay(found), (step) => (step.price_guessed === guessed ? step.price_per_kwh : null));
  const past = { x: found.past.time, y: found.past.price_per_kwh, line: { ...HAPPENED.line, shape: "hv" } };
  const traces = [{ ...past, name: t("happened") }, { ...of(false), ...HAPPENED, name: t("published") }, { ...of(true), ...GUESSED, name: t("guessed") }];
  return { traces, yaxis: { rangemode: "tozero" } };
}

function pumps(found, station) {
  const ids = station.pumps.map((pump) => pump.id);
  const bars = (row, spans, { fillcolor }, name) => ({
    x: spans.flatMap(([from, to]) => [from, to, to, from, from, null]),
    y: spans.flatMap(() => [row - 0.3, row - 0.3, row + 0.3, row + 0.3, row - 0.3, null]),
    fill: "toself", fillcolor, line: { width: 0 }, hoverinfo: "skip", meta: name,
  });
  const joined = (spans) => spans.reduce((all, [from, to]) => (from - all.at(-1)?.[1] < 1 ? [...all.slice(0, -1), [all.at(-1)[0], to]] : [...all, [from, to]]), []);
  const traces = ids.flatMap((id, row) => {
    const { time, running: share } = found.past.pumps.find((pump) => pump.id === id) ?? { time: [] };
    const ran = time.flatMap((from, at) => (share[at] > 0.5 ? [[from, time[at + 1] ?? found.now]] : []));
    const runs = comingDay(found).filter((step) => running(step).includes(id));
    const willRun = runs.map((step) => [Math.max(seconds(step), found.now), seconds(step) + step.duration_s]);
    return [bars(row, joined(ran), RAN, "happened"), bars(row, joined(willRun), WILL_RUN, "planned")];
  });
  const names = ids.map((id) => plain(id.length > 7 ? `${id.slice(0, 6)}…` : id));
  return { traces, yaxis: { range: [ids.length - 0.5, -0.5], tickvals: [...ids.keys()], ticktext: names, showgrid: false } };
}

function levels(found, { settings }) {
  const shown = (level) => converted(level, "m");
  const [[low, high], was, meant] = [settings.band_m, found.past.level_m, found.past.planned_level_m].map((column) => column.map(shown));
  const [steps, time] = [comingDay(found), found.past.time];
  const ahead = { x: steps.map((step) => seconds(step) + step.duration_s), y: steps.map((step) => shown(step.end_level_m)) };
  const from = steps.length ? { x: [seconds(steps[0])], y: [shown(steps[0].level_m)] } : { x: [], y: [] };
  const traces = [
    { x: time, y: meant, ...PLANNED, name: t("planned") },
    { x: [...from.x, ...ahead.x], y: [...from.y, ...ahead.y], ...PLANNED, name: t("planned"), meta: "planned" },
    { x: time, y: was, ...HAPPENED, name: t("happened") },
  ];
  const known = [low, high, ...was.filter((level) => level != null)];
  const range = [Math.min(...known) - 0.08 * (high - low), Math.max(...known) + 0.08 * (high - low)];
  return { traces, yaxis: { range }, shapes: [{ type: "rect", xref: "paper", x0: 0, x1: 1, y0: low, y1: high, ...BAND, line: { width: 0 }, layer: "below" }] };
}

/** All three charts share one time axis and one margin, so that they line up. */
function figure({ settings }, { traces, yaxis, shapes = [] }) {
  const [local, { since, now }] = [stationClock(settings.timezone), state.plan];
  return {
    traces: traces.map((trace) => ({ mode: "lines", ...trace, x: trace.x.map((time) => (time == null ? null : local(time))) })),
    layout: {
      margin: { l: 56, r: 10, t: 8, b: 26 },
      hovermode: "x unified",
      shapes: [...shapes, { type: "line", x0: local(now), x1: local(now), yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } }],
      xaxis: { type: "date", range: [local(since), local(now + DAY_S)], tickformat: "%H:%M", hoverformat: "%e %b %H:%M", nticks: 10, tickangle: 0, fixedrange: true },
      yaxis: { hoverformat: ".3~r", automargin: false, fixedrange: true, ...yaxis },
    },
  };
}
