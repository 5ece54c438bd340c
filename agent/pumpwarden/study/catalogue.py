"""The user's catalogue of pumps: YAML in the form of `pump_models`, or a table of curve points."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from pumpwarden.errors import InputError
from pumpwarden.hydraulics.pump import PumpCurves
from pumpwarden.regimes.design import PREFERRED_SHARES
from pumpwarden.station.base import FaultAt, Location, Name, NonNegative, Positive, Section
from pumpwarden.station.datasheet import build_curves
from pumpwarden.station.explain import subject
from pumpwarden.station.model import Pump, build_pump
from pumpwarden.station.pumps import LoadCurve, PumpModelSpec, PumpSpec
from pumpwarden.station.schema import StationFile
from pumpwarden.station.units import in_own_units
from pumpwarden.station.yamlfile import Document, read_yaml
from pumpwarden.tables import Row, TableOptions, read_table
from pumpwarden.tables.options import DETECT

MAX_MODELS = 200
CURVES = ("head_m", "efficiency_pct", "shaft_power_kw", "npsh_required_m")
# Columns with one value for a model, which may stand in any or all of its rows.
CONSTANTS = ("motor_kw", "motor_efficiency", "price", "drive_price", "converter_efficiency")
ZONE = ("zone_min_m3h", "zone_max_m3h")


class OfferSpec(PumpModelSpec):
    """A data sheet, with the motor and the price of one unit."""

    motor_kw: Positive
    motor_efficiency: LoadCurve
    converter_efficiency: LoadCurve | None = None
    min_frequency_hz: Positive | None = None
    cooling_flow_m3h: Positive | None = None
    price: NonNegative | None = None
    drive_price: NonNegative | None = Field(None, description="Outranks study.drive_cost_per_kw")


class CatalogueFile(Section):
    format: Annotated[int, Field(ge=1, le=1)] = 1
    currency: str = ""
    pump_models: Annotated[dict[Name, OfferSpec], Field(min_length=1)]


class Offer(NamedTuple):
    name: str
    spec: OfferSpec
    curves: PumpCurves

    def pump(self, file: StationFile, pump_id: str, drive: Literal["variable", "fixed"]) -> Pump:
        own = self.spec
        driven = {"converter_efficiency": own.converter_efficiency, "min_frequency_hz": own.min_frequency_hz}
        spec = PumpSpec.model_validate(
            {"id": pump_id, "model": self.name, "drive": drive, "motor_kw": own.motor_kw}
            | {"motor_efficiency": own.motor_efficiency, "cooling_flow_m3h": own.cooling_flow_m3h}
            | (driven if drive == "variable" else {})
        )
        return build_pump(file, spec, self.curves)


@dataclass(frozen=True)
class Catalogue:
    name: str
    offers: tuple[Offer, ...]
    currency: str = ""
    notes: tuple[str, ...] = ()


def read_catalogue(path: Path, station: StationFile, options: TableOptions = DETECT) -> Catalogue:
    notes: list[str] = []
    document = read_yaml(path) if path.suffix.lower() in (".yaml", ".yml") else _table(path, options, notes)
    try:
        document = in_own_units(document, CatalogueFile)
    except FaultAt as fault:
        raise document.error(fault.location, f"{subject(fault.location, document.data)}: {fault}") from None
    file, currency = document.validate(CatalogueFile), station.economics.currency
    if len(file.pump_models) > MAX_MODELS:
        count = len(file.pump_models)
        raise InputError(f"{path}: it has {count} models; keep the {MAX_MODELS} likeliest, or split it")
    if file.currency and currency and file.currency.casefold() != currency.casefold():
        message = f"prices are in {file.currency!r}, and the station's in {currency!r}; convert one of them"
        raise document.error(("currency",), message)
    offers = []
    for name, spec in file.pump_models.items():
        try:
            if (spec.min_frequency_hz or 0) >= station.nominal_frequency_hz:
                raise FaultAt(("min_frequency_hz",), f"it must be below {station.nominal_frequency_hz:g}")
            offers.append(Offer(name, spec, build_curves(spec)))
        except FaultAt as fault:
            location = ("pump_models", name, *fault.location)
            raise document.error(location, f"{subject(location, document.data)}: {fault}") from None
    return Catalogue(path.name, tuple(offers), file.currency, tuple(notes))


def _table(path: Path, options: TableOptions, notes: list[str]) -> Document:
    """The table as if it were the YAML file, so that both pass one set of checks."""
    table = read_table(
        path,
        texts=["model"],
        numbers=["flow_m3h", "head_m", *CONSTANTS[:2]],
        optional=[*CURVES[1:], *CONSTANTS[2:], *ZONE],
        options=options,
    )
    notes += table.notes.lines()
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in table.rows:
        name = row.text("model") or name  # A merged cell names only the first of its rows.
        if not name:
            raise InputError(f"{path}:{row.line}: the row has no model; name it")
        groups.setdefault(name, []).append(row)
    models = {name: _model(path, name, rows) for name, rows in groups.items()}
    if guessed := [name for name, model in models.items() if "working_zone_m3h" not in model]:
        models |= {name: models[name] | {"working_zone_m3h": _usual_zone(models[name])} for name in guessed}
        notes.append(
            f"{path}: {len(guessed)} model(s) have no {' and '.join(ZONE)}; their zone is taken as "
            f"{100 * PREFERRED_SHARES[0]:.0f} % to {100 * PREFERRED_SHARES[1]:.0f} % of the flow of their best point"
        )
    lines: dict[Location, int] = {("pump_models", name): rows[0].line for name, rows in groups.items()}
    return Document(path, {"pump_models": models}, lines)


def _model(path: Path, name: str, rows: list[Row]) -> dict[str, Any]:
    model: dict[str, Any] = {}
    for row in rows:
        place, flow_m3h = f"{path}:{row.line}: model {name}", row.number("flow_m3h")
        for key in (*CURVES, *CONSTANTS, *ZONE):
            if (value := row.number(key)) is None:
                continue
            if key not in CURVES:
                if model.setdefault(key, value) != value:
                    raise InputError(f"{place}: {key} is {value:g} here and {model[key]:g} above; keep one")
            elif flow_m3h is None:
                raise InputError(f"{place}: the row has a {key} but no flow_m3h; add it")
            else:
                model.setdefault(key, {"points": []})["points"].append([flow_m3h, value])
    if len(model.get("head_m", {}).get("points", ())) < 3:
        message = "a curve needs three rows with a head; add them, and spell the name alike in each"
        raise InputError(f"{path}:{rows[0].line}: model {name}: {message}")
    zone = [model.pop(key) for key in ZONE if key in model]
    if len(zone) == 1:
        raise InputError(f"{path}:{rows[0].line}: model {name}: give both {' and '.join(ZONE)}, or neither")
    return model | ({"working_zone_m3h": zone} if zone else {})


def _usual_zone(model: dict[str, Any]) -> list[float]:
    """Around the most efficient point. A model without one is refused later, for its missing curves."""
    heads, efficiency, power = (dict(model.get(key, {}).get("points", ())) for key in CURVES[:3])
    merit = efficiency or {q: q * heads[q] / kw for q, kw in power.items() if q in heads and kw > 0}
    best_m3h = max(merit, key=merit.__getitem__, default=0.0) or max(heads) / PREFERRED_SHARES[1]
    return [share * best_m3h for share in PREFERRED_SHARES]
