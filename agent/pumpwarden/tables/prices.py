"""Prices of power against time: a plain table, or ENTSO-E's and Nord Pool's CSV as they are downloaded."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwarden.tables.body import column_marks, read_body
from pumpwarden.tables.cells import Floats, NumberColumn, before_unit, readings, text_of
from pumpwarden.tables.clock import LINE, TIME, to_utc
from pumpwarden.tables.headers import Header, fold
from pumpwarden.tables.layout import Layout, open_layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.ordering import Spool
from pumpwarden.tables.timeline import Timeline

# Far above any market's cap, in any currency. Exports write values such as 3.4e38 for a failed one.
MAX_PER_KWH = 1e6
_EXCHANGE_TIME = re.compile(r"(mtu|delivery start)\b", re.IGNORECASE)
_PRICE_WORDS = re.compile(r"pri[cxsj]|preis|prezzo|precio|cena|hinta|tariff?|цена|тариф", re.IGNORECASE)
_UNIT = re.compile(
    r"(?:^|[\s_(\[,])([^\W\d_]*|[€$£¢])(?:[\s_]+per[\s_]+|[\s_]*/\s*|[\s_]+)?([km])wh", re.IGNORECASE
)
_HUNDREDTHS = {
    "c",
    "ct",
    "cts",
    "cent",
    "cents",
    "¢",
    "eurocent",
    "p",
    "pence",
    "öre",
    "øre",
    "ore",
    "snt",
    "gr",
    "rp",
}
_SYMBOLS = {"€": "EUR", "£": "GBP", "euro": "EUR", "euros": "EUR"}
_NO_CURRENCY = re.compile(rf"|\$|kr|per|cost|rate|{_PRICE_WORDS.pattern}|price|prices", re.IGNORECASE)


@dataclass(frozen=True)
class PriceTable:
    """Ascending epoch seconds. A price that the file gives as unknown is NaN."""

    times: Floats
    per_kwh: Floats
    currency: str | None
    notes: Notes


def read_prices(
    path: Path, *, timezone: ZoneInfo, column: str | None = None, options: TableOptions = DETECT
) -> PriceTable:
    with open_layout(path, [], options) as layout:
        header, notes = layout.header, Notes(layout.header.place)
        exchange = next((name for name in header.names if _EXCHANGE_TIME.match(name)), None)
        timeline = Timeline(layout, exchange, options.date_order or (exchange and "dmy"))
        zone = timeline.zone(timezone)
        labels = [at for name in ("Area", "Sequence") for at in header.matches(name)] if exchange else []
        at = _price_column(layout, timeline.columns, None if labels else column)
        factor, currency = _unit(header, at, per_mwh=bool(exchange))
        signs = _money_signs(currency) if factor in (1.0, 0.001) else ()
        (mark,), width = column_marks(layout, [at], options.decimal), len(timeline.columns)
        reader = NumberColumn(
            layout.source, header.names[at], mark, notes, partial(_as_money, header.unit(at), signs)
        )
        blocks, areas = [], set()
        for lines, cells, _ in read_body(layout, [*timeline.columns, at, *labels], notes):
            stamps, kinds = timeline.texts(cells), [[text_of(c) for c in own] for own in cells[width + 1 :]]
            seconds, is_utc = timeline.read(stamps)
            notes.skip(lines[np.isnan(seconds)], "no readable time", stamps[int(np.isnan(seconds).argmax())])
            wanted = np.ones(len(lines), np.bool_)
            for label, texts in zip(labels, kinds, strict=True):
                # A second sequence is another auction, of the same hours.
                if fold(header.names[label]) == "sequence":
                    wanted &= [not re.search(r"(?<!\d)[2-9]\b", text) for text in texts]
                else:
                    areas |= set(texts) - {""}
                    wanted &= [
                        not column or fold(column) in (fold(t), fold(t.rpartition("|")[2])) for t in texts
                    ]
            notes.skip(lines[~wanted], "another area or auction")
            kept = np.flatnonzero(wanted & ~np.isnan(seconds))
            if kept.size:
                prices = reader.read([cells[width][row] for row in kept.tolist()], lines[kept])
                blocks.append((np.column_stack([lines[kept], seconds[kept], prices]), is_utc[kept]))
    if areas and (not blocks if column else len(areas) > 1):
        raise header.error(f"it has prices of {', '.join(sorted(areas)[:8])}; name one as the price column")
    spool = Spool(3)
    for records in to_utc(blocks, zone, notes):
        spool.add(records)
    records = np.concatenate(list(spool.ordered(notes))) if spool.count else np.empty((0, 3))
    wild = np.abs(records[:, -1]) > MAX_PER_KWH / factor
    notes.skip(records[wild, LINE], "no possible price")
    per_kwh = np.where(wild, np.nan, records[:, -1]) * factor
    if np.isnan(per_kwh).all():
        raise header.error(f"no row has a time and a price{notes.summary()}; export it again")
    return PriceTable(records[:, TIME], per_kwh, currency, notes)


def _as_money(unit: str, signs: tuple[str, ...], text: str) -> dict[str, float]:
    """The readings of "€4.50", and of an accountant's "(4.50)" and "4.50-", which are negative."""
    if plain := before_unit(unit, text):
        return plain
    for sign in signs:
        text = text.replace(sign, "", 1)
    text = re.sub(r"^([-−])\s+", r"\1", text.strip())
    negative = re.fullmatch(r"\((.+)\)|(.+)-", text)
    return readings(f"-{(negative[1] or negative[2]).strip()}" if negative else text)


def _money_signs(currency: str | None) -> tuple[str, ...]:
    """Those that may stand in a cell. With another currency's sign, it is no number."""
    signs = {"EUR": "€", "GBP": "£", "USD": "$"}
    return (currency, signs.get(currency, "kr")) if currency else tuple(signs.values())


def _price_column(layout: Layout, times: list[int], name: str | None) -> int:
    header = layout.header
    if name:
        begun = [at for at, own in enumerate(header.names) if fold(own.partition(" ")[0]) == fold(name)]
        return begun[0] if len(begun) == 1 and not header.matches(name) else header.index(name)
    others = [at for at, own in enumerate(header.names) if at not in times and "intraday" not in own.lower()]
    named = [
        at
        for at in others
        if _PRICE_WORDS.search(header.names[at]) or _UNIT.search(f"{header.names[at]} {header.unit(at)}")
    ]
    found = named or [at for at in others if any(row[at:] and readings(row[at]) for row in layout.sample)]
    if not found:
        raise header.error("there is no column of prices; add one named price_per_kwh or price_eur_mwh")
    if len(found) > 1:
        names = ", ".join(header.shown(found[:8])) + (", …" if len(found) > 8 else "")
        raise header.error(
            f"several columns may hold the price ({names}); choose one with --price-column, or day_ahead.column"
        )
    return found[0]


def _unit(header: Header, at: int, per_mwh: bool) -> tuple[float, str | None]:
    """The factor to a price for one kWh, and the currency if it is named. Exchanges give only the currency."""
    stated = header.unit(at)
    match = _UNIT.search(stated) or _UNIT.search(header.names[at])
    if match is None and per_mwh and re.fullmatch("[A-Z]{3}", stated):
        return 0.001, stated
    money = match[1].casefold() if match else ""
    if match and (money or "/" in match[0]):  # A bare kWh is energy.
        factor = 1.0 if match[2].lower() == "k" else 0.001
        if money in _HUNDREDTHS:
            return factor / 100, None
        if _NO_CURRENCY.fullmatch(money):
            return factor, None
        if money in _SYMBOLS or (len(money) == 3 and money.isascii()):
            return factor, _SYMBOLS.get(money, money.upper())
    raise header.error(
        f"column {header.names[at]!r} states no known unit of price; name it as price_per_kwh, "
        "price_eur_mwh or Price (ct/kWh)"
    )
