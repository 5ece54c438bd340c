// Words, numbers and times in the chosen language. Times are the station's, wherever the browser is.

import { state } from "./state.js";
import { TEXTS } from "./texts.js";

export const UNKNOWN = "–";
const locale = () => (state.language === "ru" ? "ru-RU" : "en-GB");

export function t(key, fields = {}) {
  const text = TEXTS[key]?.[state.language === "ru" ? 1 : 0] ?? key;
  return text.replace(/\{(\w+)\}/g, (_, name) => fields[name] ?? UNKNOWN);
}

/** What stands in the place of a chart or a list that has not come. */
export const awaited = () => (state.lost ? t("lost") : state.feedFault ? t("not_read", { cause: state.feedFault }) : t("loading"));
export const hasText = (key) => key in TEXTS;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const formats = new Map();

function format(Kind, options) {
  const key = JSON.stringify([Kind.name, locale(), options]);
  if (!formats.has(key)) formats.set(key, new Kind(locale(), options));
  return formats.get(key);
}

export function number(value, digits = 1, signed = false) {
  if (value == null) return UNKNOWN;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: signed ? "exceptZero" : "auto" };
  return format(Intl.NumberFormat, options).format(Number(value.toFixed(digits)) + 0).replace("-", "−");
}

export const flowDigits = (flow) => (flow && Math.abs(flow) < 20 ? 1 : 0);

/** The station's file may choose other units for the page than the agent's own. */
const display = (unit, station = state.station) => station?.settings?.display?.[unit];
export const unitText = (unit, station) => display(unit, station)?.label ?? t(unit);
export const converted = (value, unit, station) => (value == null ? null : value * (display(unit, station)?.factor ?? 1));
export const inUnit = (value, unit, digits = 1, station) =>
  number(converted(value, unit, station), Math.max(digits + (display(unit, station)?.more_digits ?? 0), 0));
export const amount = (value, unit, digits = 1) => `${inUnit(value, unit, digits)}\u00a0${unitText(unit)}`;

const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };

/** The agent's times carry the station's offset, so their own digits are its clock. */
const wall = (options) => (iso) =>
  iso ? format(Intl.DateTimeFormat, { ...options, timeZone: "UTC" }).format(new Date(`${iso.slice(0, 19)}Z`)) : UNKNOWN;

export const clock = wall(CLOCK);
export const day = wall({ day: "numeric", month: "short", year: "numeric" });
export const month = (text) => wall({ month: "long", year: "numeric" })(`${text}-01T00:00:00`);
export const moment = wall({ day: "numeric", month: "short", ...CLOCK });

/** Gives plotly, which knows no time zones, the station's clock for seconds since the epoch. */
export function stationClock(timeZone) {
  const options = { year: "numeric", month: "2-digit", day: "2-digit", ...CLOCK, timeZone };
  const swedish = new Intl.DateTimeFormat("sv-SE", options); // It writes 2025-01-31 14:05:00.
  return (seconds) => swedish.format(seconds * 1000);
}
