"""A `log` section for an unfamiliar export, from its names, units and first cells. What is guessed is marked."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from pumpwarden.station.logs import STATE_WORDS
from pumpwarden.station.model import Station
from pumpwarden.station.signals import signal_kinds
from pumpwarden.tables.cells import readings
from pumpwarden.tables.contents import Series
from pumpwarden.tables.conversion import conversion, stated_unit
from pumpwarden.tables.headers import fold, is_unit, split_unit
from pumpwarden.tables.units import UNITS, Quantity, unit_factor

# The words that tell of each signal, with the instruments' tags of ISA 5.1. Of those that fit the unit, the first wins.
_WORDS = {
    "energy_kwh": r"energ|kwh|arbeit|энерг",
    "volume_m3": r"volum|total|zähler|zaehler|\bfq|объ[её]м",
    "suction_pressure_kpa": r"suct|inlet|saug|vordruck|всас|вход",
    "discharge_pressure_kpa": r"press|druck|\bpi?t\b|давлен",
    "tank_level_m": r"tank|tower|reserv|behälter|бак|башн",
    "level_m": r"level|lvl|niveau|nivel|pegel|füllstand|\bli?t\b|уров",
    "head_m": r"head|förderhöhe|напор",
    "demand_m3h": r"demand|inflow|zulauf|verbrauch|приток",
    "flow_m3h": r"flow|menge|durchfluss|débit|debit|caudal|\bfi?t\b|\bq\b|расход|подач",
    "frequency_hz": r"freq|speed|drehzahl|частот",
    "power_factor": r"power ?factor|\bpf\b|cos",
    "power_kw": r"power|leistung|puissance|potencia|\bji?t\b|мощн",
    "current_a": r"current|amp|strom|ток",
    "voltage_v": r"volt|spannung|напряж",
    "fault": r"fault|trip|störung|авар",
    "running": r"run|state|status|betrieb|marche|работ",
}
_UNASKED = {"flow": "flow_m3h", "length": "level_m", "pressure": "discharge_pressure_kpa"}
_NO_READING = re.compile(
    r"\b(sp|set ?point|soll\w*|ref|target|min|max|limit|alarm|reactive|apparent|kvar?h?|hours|starts|stopped)\b"
)
_PUMP = re.compile(r"(?<![^\W\d])(?:pump|pumpe|pompe|bomba|pmp|насос|p|н)\s*(?:no\s*)?0*(\d{1,2})(?!\d)")
SPARSE = 0.2


class Guess(NamedTuple):
    """`why` is empty where the column bears the signal's own name. `unit` is None where the file states a known one."""

    signal: str
    name: str
    why: str
    unit: str | None


class Proposal(NamedTuple):
    guesses: list[Guess]
    unused: list[str]
    hold: bool

    def section(self) -> list[str]:
        """As lines of YAML. A unit that the file does not state is left for the user to fill in."""
        lines = [
            "log:",
            *["  hold: true  # guessed: many cells are empty"] * self.hold,
            "  columns:" + " {}" * (not self.guesses),
        ]
        lines += [
            f"    {_quoted(g.signal)}: {_quoted(g.name)}" + f"  # guessed {g.why}" * bool(g.why)
            for g in self.guesses
        ]
        if open_units := [guess for guess in self.guesses if guess.unit is not None]:
            lines.append("  units:")
            lines += [f"    {_quoted(guess.signal)}: '?'  # {guess.unit}" for guess in open_units]
        return lines + [f"# not used: {_quoted(name)}" for name in self.unused]

    def in_one_line(self) -> str:
        columns = ", ".join(f"{_quoted(guess.signal)}: {_quoted(guess.name)}" for guess in self.guesses)
        return "log: {columns: {" + columns + "}}"


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"\w+\.\w+", text) and not text[0].isdigit()
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def propose(station: Station, found: Sequence[Series]) -> Proposal:
    kinds = {name: kind for name, kind in signal_kinds(station.by_id).items() if not kind.written}
    named = {fold(name): name for name in kinds}
    guesses: dict[str, Guess] = {}
    for series in sorted(
        found, key=lambda each: (fold(split_unit(each.name)[0]) not in named, not is_unit(each.unit))
    ):
        signal, why = named.get(fold(split_unit(series.name)[0])), ""
        if signal is None:
            signal, why = _guess(station, series)
        if signal in kinds and signal not in guesses:
            quantity, unit = kinds[signal].quantity, None
            stated = series.unit or stated_unit(series.name, "", quantity)
            if quantity and not conversion(quantity, stated):
                cause = f"{_quoted(stated)} is not understood" if stated else "the file states none"
                unit = f"{cause}; write one of {', '.join(UNITS[quantity])}"
            guesses[signal] = Guess(signal, series.name, why, unit)
    used = {guess.name for guess in guesses.values()}
    sparse = [series.empty > SPARSE for series in found if series.name in used]
    return Proposal(
        list(guesses.values()), [s.name for s in found if s.name not in used], 2 * sum(sparse) > len(sparse)
    )


def _guess(station: Station, series: Series) -> tuple[str, str]:
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z]T)(?=\d)", " ", series.name).casefold()
    if _NO_READING.search(re.sub(r"(l|m3|m³|gal|\d) ?min", "", words)):
        return "", ""
    kinds, pump = signal_kinds(["pump"]), _pump(station, words)
    quantities = {what: (kinds.get(f"pump.{what}") or kinds[f"station.{what}"]).quantity for what in _WORDS}
    measured: list[Quantity] = [quantity for quantity in UNITS if unit_factor(quantity, series.unit)]
    possible = [what for what in _WORDS if not measured or quantities[what] in measured]
    if series.cells and all(map(_is_state, series.cells)) and not measured and pump:
        possible = ["fault", "running"]
    sought = [what for what in possible if station.tank or what != "tank_level_m"]
    what = next((what for what in sought if re.search(_WORDS[what], words)), None)
    why = "from its name" + " and unit" * bool(measured)
    if what is None and measured:
        what, why = _UNASKED.get(measured[0], possible[0]), "from its unit"
    elif what is None and len(possible) == 2:
        what, why = "running", "from its values"
    if what in ("energy_kwh", "volume_m3") and not _only_rises(series.cells):
        what = "power_kw" if what == "energy_kwh" else "flow_m3h"
        why += ", as the amount of each interval"
    if what == "demand_m3h" and not station.stores:
        what = "flow_m3h"
    if pump is None and f"station.{what}" not in kinds and len(station.pumps) == 1:
        pump = station.pumps[0].id
    own = pump and f"pump.{what}" in kinds and (what != "level_m" or station.by_id[pump].spec.borehole)
    return f"{pump if own else 'station'}.{what}", why


def _pump(station: Station, words: str) -> str | None:
    """By its id, or else by its number."""
    for pump in sorted(station.by_id, key=len, reverse=True):
        if re.search(rf"(?<!\w){re.escape(re.sub(r'[^0-9a-zа-я]+', ' ', pump.casefold()))}(?!\d)", words):
            return pump
    if (match := _PUMP.search(words)) is None:
        return None
    numbered = [name for name in station.by_id if re.findall(r"\d+", name)[-1:] == [match[1]]]
    in_order = list(station.by_id)[int(match[1]) - 1 : int(match[1])]
    return next(iter(numbered if len(numbered) == 1 else in_order), None)


def _is_state(cell: str) -> bool:
    words = "|".join(STATE_WORDS["fault"]).split("|")
    return cell.casefold() in words or set(readings(cell).values()) in ({0.0}, {1.0})


def _only_rises(cells: list[str]) -> bool:
    values = [next(iter(found.values())) for found in map(readings, cells) if found]
    return values == sorted(values) and len(set(values)) > 1
