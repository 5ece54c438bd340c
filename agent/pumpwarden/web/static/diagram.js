// A simple diagram: the source, the pumps, and where they deliver, with the levels of this moment.

import { h, panel } from "./dom.js";
import { amount, flowDigits, t } from "./format.js";
import { pumpMark } from "./symbols.js";

const flow = (value) => amount(value, "m3h", flowDigits(value));

/** Water from `low` to `high`, with a dashed line at each of `marks`. */
function vessel(level, low, high, marks) {
  const y = (at) => 98 - 94 * Math.min(Math.max((at - low) / (high - low || 1), 0), 1);
  return h(
    "svg.vessel",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    level != null && h("rect", { x: 2, width: 96, y: y(level), height: 98 - y(level) }),
    marks.map((at) => h("line", { x1: 2, x2: 98, y1: y(at), y2: y(at) })),
    h("path", { d: "M2 2v96h96V2" }),
  );
}

const part = (key, title, picture, ...lines) =>
  h("div.part", { class: key }, h("h3", title), picture, lines.filter(Boolean).map((line, at) => h(at ? "small" : "b.value", line)));

function source({ kind, level_m: level, demand_m3h: inflow, settings, pumps }) {
  const [dry, top] = [settings.min_level_m, settings.max_level_m];
  if (pumps.some((pump) => pump.borehole)) return null;
  if (top == null) return part("source", t("inlet"), null, level != null && amount(level, "m", 2));
  const well = kind === "wet_well";
  const picture = vessel(level, Math.min(dry ?? 0, 0), top, well ? settings.band_m : [dry ?? 0]);
  return part("source", t(`kind_${kind}`), picture, amount(level, "m", 2), well && `${t("inflow")} ${flow(inflow)}`);
}

function pump({ id, running, frequency_hz: hertz, variable, borehole, level_m: level }) {
  const own = borehole && [vessel(level, Math.min(borehole.min_level_m, 0), borehole.rest_level_m, [borehole.min_level_m]), h("small", amount(level, "m", 1))];
  return h("li", { "data-key": id }, own, pumpMark(running), h("b", id), running && variable && h("small", amount(hertz, "hz")));
}

function destination({ tank_level_m: level, demand_m3h: demand, settings: { tank } }) {
  if (!tank) return part("destination", t("outfall"));
  const [reserve, top] = [tank.min_level_m, tank.max_level_m];
  const picture = vessel(level, Math.max(Math.min(reserve, 0), 2 * reserve - top), top, [reserve]);
  return part("destination", t("tank"), picture, amount(level, "m", 2), `${t("reserve")} ${amount(reserve, "m", 2)}`, `${t("demand")} ${flow(demand)}`);
}

export function diagram(station) {
  const from = source(station);
  return panel(
    "diagram",
    t("diagram"),
    h(
      "div.parts",
      from && [from, h("div.pipe")],
      h("ul.set", station.pumps.map(pump)),
      h("div.pipe", h("small.value", flow(station.flow_m3h)), h("small.value", amount(station.head_m, "head_m"))),
      destination(station),
    ),
  );
}
