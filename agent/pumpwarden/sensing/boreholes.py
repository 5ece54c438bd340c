"""Watches the boreholes that pumps have to themselves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.track import Track
from pumpwarden.sensing.witnesses import LEVEL_SETTLE_S, Drawdown, Witness
from pumpwarden.station.model import Station

# A pump rests from this share of its borehole's reserve until the level is back at that.
STOP_RESERVE, RESTART_RESERVE = 0.1, 2.5


class OwnBoreholes:
    def __init__(self, station: Station) -> None:
        self._boreholes = [
            (pump.id, source, Drawdown(source, spec.recovery_time_s), Witness(LEVEL_SETTLE_S))
            for pump in station.pumps
            if (source := pump.borehole) and (spec := pump.spec.borehole)
        ]
        self._drawn_down: dict[str, bool] = {}

    def stuck_levels(
        self, now: float, elapsed_s: float, measured: Measured, tracks: Mapping[str, Track]
    ) -> Iterator[str]:
        """It also marks the pumps whose borehole is `drawn_down`."""
        for name, source, drawdown, witness in self._boreholes:
            state, track = measured.pumps[name], tracks.get(f"{name}.level_m")
            if state.level_m is not None:
                share = RESTART_RESERVE if self._drawn_down.get(name) else STOP_RESERVE
                self._drawn_down[name] = source.runs_dry(state.level_m, share * source.reserve_m)
            state.drawn_down = self._drawn_down.get(name, False)
            testimony = drawdown.on_level(elapsed_s, state.flow_m3h)
            if track and witness.convicts(now, track, None if state.level_m is None else testimony):
                yield f"{name}.level_m"
