// Decisions in words, made from their codes so that they read in either language.

import { amount, capital, hasText, number, t } from "./format.js";

export function moves({ start, stop, chosen }) {
  const parts = Object.entries({ start, stop }).filter(([, pumps]) => pumps.length);
  return parts.map(([verb, pumps]) => t(verb, { pumps: pumps.join(", ") })).join(", ") || (chosen ? t("change_speeds") : "");
}

export const speeds = (option) =>
  Object.entries(option.frequencies_hz).map(([pump, hertz]) => `${pump} ${amount(hertz, "hz")}`).join(", ");

export function decisionText(decision) {
  if (!hasText(`reason_${decision.reason}`)) return decision.message;
  const sentence = [moves(decision), t(`reason_${decision.reason}`, decision), decision.cause_text].filter(Boolean).join(": ");
  const saves = decision.saving_kw >= 0.05 ? ` ${t("saves", { power: amount(decision.saving_kw, "kw") })}.` : "";
  return [`${capital(sentence)}.${saves}`, inMoney(decision)].filter(Boolean).join(" ");
}

/** What a scheduled switch is worth, against the same power at the coming day's mean price. */
export function inMoney({ saving_money_per_h: saving, price_per_kwh: price, mean_price_per_kwh: mean, currency, reason }) {
  if (saving == null) return "";
  const money = (value, digits) => `${number(value, digits)}\u00a0${currency}`.trim();
  const prices = t("price_against", { price: money(price, 3), mean: number(mean, 3) });
  return `${prices}: ${t(saving >= 0 ? "saves_money" : reason === "enough_stored" ? "forgoes_money" : "costs_money", { money: money(Math.abs(saving), 2) })}.`;
}
