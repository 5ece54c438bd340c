// The Q–H chart. Lines differ in weight and dash; only a duty under an alarm has a colour.

import { panel } from "./dom.js";
import { converted, number, t, unitText } from "./format.js";
import { ABNORMAL, FAINT, INK, MUTED, legend, plain, plot } from "./plots.js";
import { state } from "./state.js";

const STYLES = {
  line_station: { mode: "markers", marker: { symbol: "diamond", size: 15, color: INK, line: { color: "#fff", width: 1.5 } } },
  line_duty: { mode: "markers", marker: { symbol: "circle", size: 11, color: INK, line: { color: "#fff", width: 1.5 } } },
  line_curve: { line: { color: INK, width: 3 } },
  line_together: { line: { color: INK, width: 1.2, dash: "dashdot" } },
  line_standby: { line: { color: FAINT, width: 2.5 } },
  line_system: { line: { color: MUTED, width: 1.8, dash: "dash" } },
  line_regime: { line: { color: INK, width: 1.8, dash: "dot" } },
  line_field: { fill: "toself", fillcolor: "rgba(98,107,116,0.13)", line: { width: 0 }, hoverinfo: "skip", hovertemplate: "" },
  line_transition: { mode: "markers", marker: { symbol: "square-open", size: 8, color: MUTED } },
};

const flow = (value) => converted(value, "m3h");
const head = (value) => converted(value, "head_m");

export function qhChart(station) {
  const { chart, regimes } = state;
  const keys = Object.entries(STYLES).map(([key, style]) => [t(key), style]);
  // The duties are drawn when the curves arrive, so that both are of one moment.
  const inputs = [chart, regimes];
  return panel("chart", t("chart"), plot("qh", t("chart"), inputs, () => figure(station, chart, regimes)), legend(keys));
}

function trace(key, points, { name = "", ...changes } = {}) {
  return {
    x: points.map((point) => flow(point?.[0])),
    y: points.map((point) => head(point?.[1])),
    mode: "lines",
    meta: key,
    text: plain(`${name} ${t(key)}`),
    hovertemplate: `%{text}<br>%{x:.4~r} ${unitText("m3h")}, %{y:.3r} ${unitText("head_m")}<extra></extra>`,
    ...STYLES[key],
    ...changes,
  };
}

/** Pumps whose curves would be drawn over each other share one curve and one label. */
function groups(pumps) {
  const near = (a, b) =>
    a.running === b.running &&
    Math.abs(a.frequency_hz - b.frequency_hz) < 0.1 &&
    [0, 1].every((at) => Math.abs(a.zone[0][at] / b.zone[0][at] - 1) < 0.025);
  const found = [];
  for (const pump of pumps) {
    const twin = found.find((group) => near(group, pump));
    if (twin) twin.names.push(pump.id);
    else found.push({ ...pump, names: [pump.id] });
  }
  return found.sort((a, b) => a.running - b.running);
}

/** Each stands at the start of its curve, or below a label that is already there. */
function labels(pumps, leastGap) {
  let free = Infinity;
  return [...pumps].sort((a, b) => b.curve[1][1] - a.curve[1][1]).map((pump) => {
    const y = Math.min(pump.curve[1][1], free);
    free = y - leastGap;
    const text = plain(pump.names.join(", ") + (pump.running ? ` · ${number(pump.frequency_hz)} ${t("hz")}` : ""));
    const font = { color: pump.running ? INK : MUTED, weight: pump.running ? 700 : 400 };
    return { x: 0, y: head(y), text, font, showarrow: false, xanchor: "left", xshift: 4, yanchor: "bottom", yshift: 2, bgcolor: "rgba(244,245,246,0.75)" };
  });
}

function figure(station, chart, regimes) {
  const pumps = groups(chart.pumps);
  const drives = pumps.filter((pump) => pump.field);
  const fields = drives.some((pump) => pump.running) ? drives.filter((pump) => pump.running) : drives.slice(0, 1);
  const alarmed = (pump) => station.alarms.some((alarm) => alarm.active && alarm.pump === pump.id && alarm.code === "outside_limits");
  const duty = (pump) => {
    const marker = alarmed(pump) ? { symbol: "x", size: 15, color: ABNORMAL } : STYLES.line_duty.marker;
    return trace("line_duty", [[pump.flow_m3h, pump.head_m]], { name: pump.id, marker });
  };
  const curve = (pump) => {
    const [key, name] = [pump.running ? "line_curve" : "line_standby", pump.names.join(", ")];
    return [trace(key, pump.curve, { name, line: { ...STYLES[key].line, width: 1 } }), trace(key, pump.zone, { name })];
  };
  const traces = [
    ...fields.map((pump) => trace("line_field", pump.field)),
    trace("line_system", chart.system),
    ...pumps.flatMap(curve),
    ...(chart.together ? [trace("line_together", chart.together)] : []),
    ...(regimes?.characteristics ?? []).map(({ id, path }) => trace("line_regime", path, { name: id })),
    ...(regimes?.transitions ?? []).map((at) => trace("line_transition", [[at.flow_m3h, at.head_m]], { name: at.pumps.join(" + ") })),
    ...station.pumps.filter((pump) => pump.running).map(duty),
    trace("line_station", [[station.flow_m3h, station.head_m]]),
  ];
  // The axes move in steps, so that the picture stands still while the readings tremble.
  const round = (value, way) => {
    const step = 10 ** Math.floor(Math.log10(Math.max(value, 1))) / 5;
    return way(value / step) * step;
  };
  const top = Math.max(...chart.pumps.flatMap((pump) => pump.curve.map(([, metres]) => metres * (fullSpeed(station, pump) / pump.frequency_hz) ** 2)), station.head_m ?? 0);
  const bottom = Math.min(chart.system[0][1], station.head_m ?? Infinity);
  const layout = {
    uirevision: station.name,
    annotations: labels(pumps, 0.06 * (top - 0.7 * bottom)),
    hovermode: "closest",
    xaxis: { title: { text: `${t("flow")}, ${unitText("m3h")}`, standoff: 6 }, range: [0, round(Math.max(chart.system.at(-1)[0], station.flow_m3h ?? 0), Math.ceil)].map(flow) },
    yaxis: { title: { text: `${t("head")}, ${unitText("head_m")}`, standoff: 6 }, range: [round(0.7 * bottom, Math.floor), 1.08 * Math.ceil(top)].map(head) },
  };
  return { traces, layout };
}

const fullSpeed = (station, curve) => station.pumps.find((pump) => pump.id === curve.id)?.range_hz[1] ?? curve.frequency_hz;
