"""What a study comes to, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator

from pumpwarden.study.checks import UNCHECKED, WARNING
from pumpwarden.study.comparison import best
from pumpwarden.study.costs import payback_years
from pumpwarden.study.outcome import Result, Row, percent

ENERGY, COST = "specific_energy_kwh_m3", "life_cycle_cost"


def conclusions(result: Result) -> list[str]:
    parts = (_capacity, _design, _energy, _cost, _drives, _selection, _addition)
    return [" ".join(sentences) for part in parts if (sentences := list(part(result)))]


def _amount(result: Result, value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f} {result['currency']}".rstrip()


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _lower(name: str) -> str:
    return name if name[:2].isupper() else name[0].lower() + name[1:]


def _years(years: float | None) -> str:
    if years is None:
        return ""
    if years >= 1:
        return f"{years:.1f} years"
    return f"{12 * years:.0f} months" if years >= 1 / 8 else "a month or less"


def _capacity(result: Result) -> Iterator[str]:
    demand, as_built = result["demand"], next(row for row in result["source_level"] if not row["rise_m"])
    most_m3h = [row for row in result["transitions"] if row["arrangement"] == "parallel"][-1]["flow_m3h"]
    if demand["source"] == "assumed":
        yield f"The pumps give up to {most_m3h:,.0f} m³/h."
        yield f"No demand was given, so what follows is only a guide: it assumes {demand['origin']}."
        return
    figures = f"The peak is {demand['peak_m3h']:,.0f} m³/h and all pumps give {most_m3h:,.0f}"
    if as_built["serves_demand"]:
        yield "The station can serve its demand."
    else:
        yield f"The station cannot serve its demand safely: {percent(as_built['unmet_pct'])} goes undelivered."
    yield f"{figures}; the likeliest demand is {demand['likeliest_m3h']:,.0f} m³/h."


def _design(result: Result) -> Iterator[str]:
    warned, unchecked = ([c for c in result["checks"] if c["status"] == s] for s in (WARNING, UNCHECKED))
    if warned:
        yield f"The design is doubtful on {_listed([_lower(check['check']) for check in warned])}."
        for check in warned[:3]:
            yield f"{check['details'][0][0].upper()}{check['details'][0][1:]}."
    else:
        yield "The design passes every check that could be made."
    if unchecked:
        yield f"Too little is given to check {_listed([_lower(check['check']) for check in unchecked])}."


def _energy(result: Result) -> Iterator[str]:
    rows = result["ways"]
    baseline, winner = rows[0], best(rows, ENERGY)
    if winner is None:
        yield "No way of regulating these pumps suits the whole demand."
        yield f"Even optimal speed control {_listed(rows[-1]['caveats'])}."
        if rows[-1]["saving_pct"] is not None:
            yield f"Against {_lower(baseline['name'])}, it {_saving(rows[-1]['saving_pct'])}."
        return
    subject = f"Of the ways that serve the demand within the limits, {_lower(winner['name'])}"
    if winner is baseline or winner["saving_pct"] is None:
        yield f"{subject} takes least energy: {winner[ENERGY]:.4f} kWh/m³."
    else:
        saving_pct, saving_kwh = winner["saving_pct"], winner["saving_kwh"]
        than = f"{percent(abs(saving_pct))} {'less' if saving_pct > 0 else 'more'} than {_lower(baseline['name'])}"
        total = (
            f" ({abs(saving_kwh):,.0f} kWh in {result['demand']['hours']:,.0f} hours)" if saving_kwh else ""
        )
        yield f"{subject} takes least energy: {winner[ENERGY]:.4f} kWh/m³, {than}{total}."
    yield from ([f"It {_listed(winner['caveats'])}."] if winner["caveats"] else [])
    yield from ([f"{winner['how']}."] if winner["key"] == "trim" else [])
    if not baseline["sound"]:
        yield f"{baseline['name']} {_listed(baseline['caveats'])}."


def _cost(result: Result) -> Iterator[str]:
    rows = result["ways"]
    baseline, leanest, cheapest = rows[0], best(rows, ENERGY), best(rows, COST)
    if cheapest:
        amount = f"{_amount(result, cheapest[COST])}, counting drives and valves but not pumps"
        yield f"Over {result['life_years']} years, {_lower(cheapest['name'])} costs least: {amount}."
        if years := _years(cheapest["payback_years"]):
            yield f"Against {_lower(baseline['name'])} it pays back in {years}."
        if cheapest is not leanest and cheapest["caveats"]:
            yield f"It {_listed(cheapest['caveats'])}."
    elif leanest:
        if leanest["saving_kwh"] and leanest["running_cost"] and leanest["saving_kwh"] > 0:
            saving = _amount(result, baseline["running_cost"] - leanest["running_cost"])
            yield f"That saves {saving} a year before the price of equipment."
        lacks = (
            "a demand and prices" if result["demand"]["source"] == "assumed" else "prices that are not given"
        )
        yield f"Which way costs least is not known: that needs {lacks}."


def _drives(result: Result) -> Iterator[str]:
    rows, fitted = result["drives"], result["drives_fitted"]
    now = next(row for row in rows if row["key"] == (f"drives_{fitted}" if fitted else "staging"))
    at = rows.index(now)
    if at + 1 < len(rows):
        more = rows[at + 1]
        yield f"Going from {_lower(now['name'])} to {more['name']} {_change(result, more, now)}."
    elif at > 1:
        fewer = rows[at - 1]
        yield f"Every pump has a drive. Having {now['name']} and not {fewer['name']} {_change(result, now, fewer)}."


def _saving(saving_pct: float) -> str:
    if saving_pct >= 0.05:
        return f"saves {percent(saving_pct)} of the energy per m³"
    return "saves no energy" if saving_pct > -0.05 else f"takes {percent(-saving_pct)} more energy per m³"


def _change(result: Result, row: Row, before: Row) -> str:
    if not row[ENERGY] or not before[ENERGY]:
        return "makes no difference that can be worked out"
    words = _saving(100 * (1 - row[ENERGY] / before[ENERGY]))
    if row["sound"] != before["sound"]:
        return f"{words}, and " + ("serves the demand safely" if row["sound"] else _listed(row["caveats"]))
    if row[COST] is None or before[COST] is None or not row["serves_demand"]:
        return words
    if row[COST] >= before[COST]:
        return f"{words}, which does not repay its price over {result['life_years']} years"
    return f"{words}, and pays back in {_years(payback_years(row, before))}"


def _with_drives(row: Row) -> str:
    return f"{row['name']} with {row['drives'] or 'no'} drive{'s' * (row['drives'] != 1)}"


def _selection(result: Result) -> Iterator[str]:
    selection = result["selection"]
    if selection and selection["ranked"]:
        first = selection["ranked"][0]
        yield f"For a new station, the best set in the catalogue is {_with_drives(first)}:"
        if selection["unpriced"]:
            yield f"{first[ENERGY]:.4f} kWh/m³. That is by energy alone; cost needs {_listed(selection['unpriced'])}."
        else:
            yield f"{_amount(result, first[COST])} over {result['life_years']} years with its pumps,"
            yield f"at {first[ENERGY]:.4f} kWh/m³."
    elif selection:
        yield "No set in the catalogue serves this demand safely; the selection tells why each one fails."


def _addition(result: Result) -> Iterator[str]:
    if result["selection"] and len(rows := result["selection"]["additions"]) > 1:
        name = _with_drives(rows[1]).removeprefix("Add ")
        yield f"The best pump to add to this station is {name}. It {_change(result, rows[1], rows[0])}."
