// Trends from an hour to years: one pump's condition with its limit and forecast, and the station's duty.

import { choice, h, panel } from "./dom.js";
import { amount, converted, day, moment, number, stationClock, t, unitText } from "./format.js";
import { FAINT, INK, MUTED, legend, plain, plot } from "./plots.js";
import { statusText } from "./pumps.js";
import { refresh, state } from "./state.js";

const HOURS = [1, 8, 24, 168, 720, 2160, 8760, 43800];
// Over a month or more the steps are whole days, or the daily swing of demand would hide the wear.
const DAILY_STEPS = { 720: 30, 2160: 90, 8760: 365, 43800: 365 };
const MAIN = { line: { color: INK, width: 1.5 } };
const BESIDE = { line: { color: "#7d868f", width: 1.5, dash: "dot" } };
const LIMIT = { line: { color: INK, width: 2, dash: "dashdot" } };
const FORECAST = { line: { color: MUTED, width: 2, dash: "dash" } };
const BAND = { fill: "toself", fillcolor: "rgba(98,107,116,0.18)", line: { width: 0 }, hoverinfo: "skip" };

const loss = (pump) => (pump.health.efficiency_loss_points ?? pump.health.wear_points)?.value ?? -Infinity;

/** What was chosen or, at first, the most worn pump over as long as there is something to see. */
export function trendQuery({ pumps }) {
  if (!pumps.some(({ id }) => id === state.trendPump)) state.trendPump = [...pumps].sort((a, b) => loss(b) - loss(a) || 0)[0]?.id;
  const runHours = Math.max(...pumps.map((pump) => pump.run_hours));
  state.trendHours ??= runHours > 100 ? 720 : runHours > 1 ? 24 : 1;
  return { hours: state.trendHours, pump: state.trendPump, steps: DAILY_STEPS[state.trendHours] };
}

export function trends(station) {
  const pump = station.pumps.find(({ id }) => id === state.trendPump);
  if (!pump) return h("p.empty", t("never_seen"));
  const choose = (key) => (value) => refresh({ [key]: value, trends: null });
  const chart = (key, title, lines, ...notes) => {
    const line = ([label, style, source, field, unit]) =>
      series(label, style, state.trends[source].time, wholeSteps(state.trends[source][field]).map((value) => converted(value, unit)));
    const make = () => figure(station, lines.map(line));
    return panel(key, title, plot(key, title, [state.trends], make), lines.length > 1 && legend(lines), notes);
  };
  const process = (key, unit, field, label, other) =>
    chart(`trend-${key}`, `${t(key)}, ${unitText(unit)}`, [[t("measured"), MAIN, "station", field, unit], ...(other ? [[t(label), BESIDE, "station", other, unit]] : [])]);
  const made = station.demo?.history_until;
  const remarks = [
    state.trendHours in DAILY_STEPS && t("daily_means"),
    made && t("made_until", { time: moment(stationClock(station.settings.timezone)(made).replace(" ", "T")) }),
  ];
  return [
    h(
      "div.toolbar",
      choice(t("span"), HOURS.map((hours) => [hours, t(`span_${hours}`)]), state.trendHours, choose("trendHours")),
      choice(t("pump"), station.pumps.map(({ id }) => [id, id]), pump.id, choose("trendPump")),
      h("small", remarks.filter(Boolean).join(" · ")),
    ),
    condition(station, pump),
    chart("trend-efficiency", t("trend_efficiency", { pump: pump.id }), [
      [t("measured"), MAIN, "pump", "efficiency_pct"],
      [t("data_sheet"), BESIDE, "pump", "expected_efficiency_pct"],
    ]),
    chart("trend-efi", t("trend_efi"), [[pump.id, MAIN, "pump", "efi"], [t("station"), BESIDE, "station", "efi"]], h("small", t("efi_note"))),
    process("power", "kw", "power_kw", "optimum", "optimal_power_kw"),
    process("head", "head_m", "head_m", "needed", "required_head_m"),
    process("flow", "m3h", "flow_m3h"),
    station.settings.tank && process("tank_level", "m", "tank_level_m"),
    station.kind !== "network" && process("level", "m", "level_m"),
  ];
}

/** A day that has only begun is no mean of a day. */
const wholeSteps = (values) => (state.trendHours in DAILY_STEPS ? values.slice(0, -1) : values);

/** A reading between two gaps has no line to be seen by, so it gets a dot. */
function series(label, style, x, y) {
  const size = y.map((value, at) => (value != null && y[at - 1] == null && y[at + 1] == null ? 4 : 0));
  const marker = { size, color: style.line.color, opacity: 1, line: { width: 0 } };
  return { x, y, name: plain(label), mode: "lines+markers", marker, ...style };
}

function figure(station, traces, { until = state.trends.until, yaxis, shapes = [] } = {}) {
  const local = stationClock(station.settings.timezone);
  const [since, hours] = [state.trends.since, state.trendHours];
  const empty = !traces.some((trace) => trace.marker && trace.y.some((value) => value != null));
  const note = { text: t("no_history"), xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { color: MUTED } };
  const ticks = [
    { dtickrange: [null, 43_200_000], value: hours > 24 ? "%H:%M<br>%e %b" : "%H:%M" },
    { dtickrange: [43_200_001, 2_000_000_000], value: "%e %b" },
    { dtickrange: [2_000_000_001, null], value: "%m.%Y" },
  ];
  return {
    traces: traces.reverse().map((trace) => ({ ...trace, x: trace.x.map(local) })),
    layout: {
      uirevision: `${hours} ${state.trendPump}`,
      hovermode: "x unified",
      annotations: empty ? [note] : [],
      shapes: shapes.map((shape) => ({ ...shape, x0: local(shape.x0), x1: local(shape.x1) })),
      xaxis: { type: "date", range: [local(since), local(until)], tickformatstops: ticks, hoverformat: "%e %b %Y %H:%M", nticks: 7, tickangle: 0 },
      yaxis: { hoverformat: ".4~r", showticklabels: !empty || Boolean(yaxis), ...yaxis },
    },
  };
}

/** With no pressure measured there is no comparison with the data sheet, only with the pump's own past. */
function condition(station, { id, health }) {
  const bySheet = Boolean(health.efficiency_loss_points) || !health.wear_points;
  const field = bySheet ? "efficiency_loss_points" : "wear_points";
  const limit = station.settings[bySheet ? "efficiency_loss_points" : "early_warning_points"];
  const due = health.limits?.efficiency;
  const ahead = bySheet && due?.expected && state.trendHours >= 168;

  function make() {
    const { health: past, since, until: now } = state.trends;
    const known = past.time.map((_, at) => at).filter((at) => past[field][at] != null);
    // Health is recorded far less often than a short trend has steps, so its points are joined, up to the present one.
    const column = (values, last) => [...known.map((at) => values[at]), ...(health[field] ? [last] : [])];
    const time = column(past.time, now);
    const [value, low, high] = [["", "value"], ["_low", "low"], ["_high", "high"]].map(([end, key]) => column(past[field + end], health[field]?.[key]));
    const seconds = (iso) => Date.parse(iso) / 1000;
    const until = ahead ? now + Math.min(1.15 * Math.max(seconds(due.latest ?? due.expected) - now, 0), 2.5 * (now - since)) : now;
    const traces = [
      series(t("estimate"), { line: { color: INK, width: 2.5 } }, time, value),
      { ...BAND, mode: "lines", x: [...time, ...[...time].reverse()], y: [...high, ...[...low].reverse()] },
      { ...LIMIT, mode: "lines", hoverinfo: "skip", x: [since, until], y: [limit, limit] },
    ];
    if (ahead) {
      const [from, last] = [health[field].value, due.latest ? [seconds(due.latest), limit] : [until, health[field].value]];
      traces.push(
        { ...FORECAST, mode: "lines", meta: "forecast", hoverinfo: "skip", x: [now, seconds(due.expected)], y: [from, limit] },
        { ...BAND, mode: "lines", x: [now, seconds(due.earliest), last[0], last[0]], y: [from, limit, limit, last[1]] },
      );
    }
    const shapes = ahead ? [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: FAINT, width: 1 } }] : [];
    const range = [Math.min(0, ...value) - 0.1 * limit, 1.15 * Math.max(limit, ...value)];
    return figure(station, traces, { until, shapes, yaxis: { range } });
  }

  const title = t(bySheet ? "trend_loss" : "trend_wear", { pump: id });
  const keys = [[t("estimate"), MAIN], [t("interval"), BAND], [`${t("limit")} ${number(limit, 2)}`, LIMIT], ...(ahead ? [[t("forecast"), FORECAST]] : [])];
  return panel("trend-loss", title, h("div", plot("loss", title, [state.trends], make), legend(keys)), outlook(station, health));
}

function outlook({ settings }, health) {
  const fact = (key, text, more) => text && h("div", h("dt", t(key)), h("dd", h("b", text), more && h("small", more)));
  const limit = ([key, at]) =>
    fact(
      `forecast_${key}`,
      at.reached ? t("forecast_reached") : at.expected ? day(at.expected) : t("forecast_none"),
      at.expected && `${day(at.earliest)} – ${at.latest ? day(at.latest) : "…"}`,
    );
  const money = health.lost_money_per_month;
  return h(
    "dl.outlook",
    h("div", h("dt", statusText(health)), h("dd", health.cause_text)),
    Object.entries(health.limits ?? {}).map(limit),
    fact("forecast_rate", health.points_per_month != null && amount(health.points_per_month, "points", 2)),
    fact("forecast_waste", health.lost_kwh_per_month != null && amount(health.lost_kwh_per_month, "kwh", 0), money != null && `${number(money, 0)} ${settings.currency}`),
    fact("forecast_overhaul", health.overhaul_at && day(health.overhaul_at)),
  );
}
