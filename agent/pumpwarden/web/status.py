"""A running station as JSON."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from pumpwarden.alarms.catalog import term
from pumpwarden.history.store import Store
from pumpwarden.station.alarms import Language
from pumpwarden.station.model import Station
from pumpwarden.station.settings import MODES
from pumpwarden.view import WORTH_SAYING, StationView


class Live(Protocol):
    """What the page needs of a running station."""

    station: Station
    simulated: bool

    @property
    def view(self) -> StationView: ...

    @property
    def store(self) -> Store: ...

    @property
    def alive(self) -> bool: ...

    def figures(self) -> dict[str, float | None]: ...

    async def act(self, action: str, by: str, arguments: Mapping[str, Any]) -> None: ...

    async def audit(self, record: Mapping[str, Any]) -> None: ...

    def note(self, record: Mapping[str, Any]) -> None: ...


class Shown(NamedTuple):
    """A station at one moment. It is taken on the event loop, and turned into JSON in a worker's thread."""

    view: StationView
    language: Language
    stale: bool
    simulated: bool

    @classmethod
    def of(cls, live: Live, language: Language | None = None) -> Shown:
        return cls(live.view, language or live.station.file.alarms.language, not live.alive, live.simulated)

    def heading(self) -> dict[str, Any]:
        """A cycle that has stalled sends no heartbeat, so the PLC has the station, whatever the view says."""
        station = self.view.station
        return {
            "name": station.name,
            "kind": station.file.system.kind,
            "mode": self.view.mode,
            "in_control": self.view.in_control and not self.stale,
            "stale": self.stale,
        }


def status(shown: Shown) -> dict[str, Any]:
    view, language, plan = shown.view, shown.language, shown.view.plan
    because = "polling_stopped" if view.in_control and shown.stale else view.not_in_control_because
    return {
        **view.heading(),
        **shown.heading(),
        "simulated": shown.simulated,
        "locked_out": view.locked_out,
        "not_in_control_because": because and term(because, language),
        "schedule": plan
        and {
            "followed": plan.followed and not shown.stale,
            "set_aside": plan.set_aside,
            "set_aside_because": plan.set_aside and term(plan.set_aside, language),
            "failure": plan.failure,
            "month_peak_kw": plan.month_peak_kw,
        },
        "pump_test": view.pump_test,
        "alarms": view.alarms_json(language),
        **view.figures,
    }


def _with_settings(station: Station, figures: dict[str, Any], language: Language) -> dict[str, Any]:
    pump, cause = station.by_id[figures["id"]], figures["health"]["cause"]
    own = pump.spec.borehole
    return figures | {
        "range_hz": station.file.frequency_range_hz(pump.spec),
        "skip_bands_hz": pump.spec.skip_bands_hz,
        "borehole": {"min_level_m": own.min_level_m, "rest_level_m": own.rest_level_m} if own else None,
        "most_starts_per_hour": pump.starts_per_hour,
        "health": figures["health"] | {"cause_text": cause and term(cause, language)},
    }


def details(shown: Shown) -> dict[str, Any]:
    """The status, with the settings and words that the page needs to show it."""
    result, station, outcome = status(shown), shown.view.station, shown.view.outcome
    file, system = station.file, station.file.system
    optimal = outcome.assessment.optimal if outcome else None
    well, tank, storage = station.well, station.tank, station.storage
    band = (well.stop_m, well.start_m, well.high_m) if well else (None, None, None)
    return result | {
        "pumps": [_with_settings(station, pump, shown.language) for pump in result["pumps"]],
        "optimum_fallback": optimal.fallback if optimal else None,
        "settings": {
            "timezone": file.timezone,
            "display": {
                key: unit._asdict() for key, unit in file.display.shown().items() if unit.factor != 1
            },
            "modes": [mode for mode in MODES if mode != "control" or file.control.mode == "control"],
            "longest_shelf_hours": file.alarms.longest_shelf_hours,
            "least_saving_share": WORTH_SAYING,
            "price_per_kwh": outcome.assessment.price_per_kwh
            if outcome
            else file.economics.mean_price_per_kwh,
            "tank": {"min_level_m": tank.min_level_m, "max_level_m": tank.max_level_m} if tank else None,
            "band_m": storage.ends_m if storage else None,
            "currency": file.economics.currency,
            "efficiency_loss_points": file.health.efficiency_loss_points,
            "early_warning_points": file.health.early_warning_points,
            "min_level_m": system.min_level_m,
            "max_level_m": system.rest_level_m if system.max_level_m is None else system.max_level_m,
            **dict(zip(("stop_level_m", "start_level_m", "high_level_m"), band, strict=True)),
        },
    }
