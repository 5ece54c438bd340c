// What the agent has saved against the PLC's measured baseline, and the monthly reports.

import { reportAddress } from "./api.js";
import { h, panel } from "./dom.js";
import { amount, awaited, month, number, t } from "./format.js";
import { FAINT, INK, legend, plot } from "./plots.js";
import { state } from "./state.js";

const METERED = { fillcolor: FAINT };
const BASELINE = { line: { color: INK, width: 2 } };

export function savings(station) {
  const found = state.savings;
  if (!found) return h("p.empty", awaited());
  const link = (each) => h("li", h("a", { href: reportAddress([station.name], { month: each }), target: "_blank" }, month(each)));
  const title = `${t("savings_days")}, ${t("kwh")}`;
  return [
    h(
      "div.side",
      verdict(found),
      panel("reports", t("reports"), found.months.length ? h("ul", found.months.map(link)) : h("p.empty", t("no_history"))),
    ),
    found.days.length > 0 &&
      panel("savings-days", title, plot("savings", title, [found], () => days(found)), legend([[t("metered"), METERED], [t("baseline"), BASELINE]])),
  ];
}

function verdict(found) {
  const fact = (key, text, more) => h("div", h("dt", t(key)), h("dd", h("b", text), more && h("small", more)));
  const between = (low, high) => t("between", { low: number(low, 0), high: number(high, 0) });
  const reasons = found.not_verified_because.map((reason) => t(`unverified_${reason}`)).join("; ");
  return panel(
    "advice",
    t("savings_title"),
    h("p.lead", found.verified ? t("verified", { percent: number(found.saving_pct) }) : t("not_verified")),
    reasons && h("p", `${t("because")}: ${reasons}.`),
    found.saving_kwh != null && [
      h(
        "dl.outlook",
        fact("energy", amount(found.saving_kwh, "kwh", 0), between(found.low_kwh, found.high_kwh)),
        found.saving_money != null &&
          fact(
            "money",
            `${number(found.saving_money, 0)} ${found.currency}`,
            [between(found.low_money, found.high_money), !found.money_verified && t("not_verified")].filter(Boolean).join(". "),
          ),
        fact("CO₂", amount(found.saving_co2_kg, "kg", 0)),
      ),
      h("small", t("savings_method", { days: found.reporting_days, baseline: found.baseline_days, cv: number(100 * found.cv_rmse) }), " ", t(found.lift_adjusted ? "lift_adjusted" : "lift_unknown")),
    ],
  );
}

function days(found) {
  const [x, column] = [found.days.map((day) => day.time.slice(0, 10)), (key) => found.days.map((day) => day[key])];
  return {
    traces: [
      { type: "bar", name: t("metered"), x, y: column("energy_kwh"), marker: { color: METERED.fillcolor } },
      { mode: "lines+markers", name: t("baseline"), x, y: column("baseline_kwh"), line: BASELINE.line, marker: { color: INK, size: 4 } },
    ],
    layout: { hovermode: "x unified", xaxis: { type: "date", tickformat: "%e %b" }, yaxis: { hoverformat: ".0f", rangemode: "tozero" } },
  };
}
