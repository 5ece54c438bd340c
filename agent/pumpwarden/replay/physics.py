"""Keeps numbers that cannot be true away from the wear verdicts: they point at a unit or a mapping, not at a pump.

Each set of running pumps is trusted once its numbers have been possible. A fault that comes later is the pump's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from pumpwarden.sensing.measure import Measured, measure
from pumpwarden.sensing.physics import physics_checks
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot, signal_kinds
from pumpwarden.tables.units import UNITS

TRUSTED_AFTER = 12  # Steady readings that are possible.
MOST_HINTS, EXAMPLES = 3, 15


class LogPhysics:
    """`standing` are the pumps that the log leaves out."""

    def __init__(self, station: Station, standing: Collection[str]) -> None:
        self._station, self._standing = station, standing
        self._passed: Counter[tuple[str, ...]] = Counter()
        self._failed: Counter[tuple[str, ...]] = Counter()
        self._examples: dict[tuple[str, ...], list[Snapshot]] = {}

    def allows(self, snapshot: Snapshot, measured: Measured) -> bool:
        running = tuple([name for name, state in measured.pumps.items() if state.running])
        if self._passed[running] >= TRUSTED_AFTER or not running:
            return True
        if not self._faults(measured):
            self._passed[running] += 1
            return True
        self._failed[running] += 1
        if len(examples := self._examples.setdefault(running, [])) < EXAMPLES:
            examples.append(snapshot)
        return False

    def _faults(self, measured: Measured) -> list[str]:
        checks = physics_checks(self._station, measured)
        return [f"{check.name}: {check.message}" for check in checks if check.ok is False]

    def _faults_in(self, snapshot: Snapshot) -> list[str]:
        return self._faults(measure(self._station, snapshot, self._standing))

    def failures(self) -> list[str]:
        """A sentence on the sets of pumps that were mostly impossible, if there are any."""
        sets = [
            running
            for running, count in self._failed.most_common()
            if count > 2 * self._passed[running] and self._passed[running] < TRUSTED_AFTER
        ]
        if not sets:
            return []
        examples = self._examples[sets[0]]
        fault = next((fault for snapshot in examples for fault in self._faults_in(snapshot)), "")
        hints = list(self._hints(examples))[:MOST_HINTS]
        remedy = "Check log.columns too."
        if hints:
            remedy = f"They would fit if {', or '.join(hints)}; say so under log.units."
        return [
            f"The numbers cannot be true while {' or '.join('+'.join(running) for running in sets[:6])} runs, "
            f"so no wear is judged from them. For example, {fault}. {remedy}"
        ]

    def _hints(self, examples: list[Snapshot]) -> Iterator[str]:
        kinds = signal_kinds(self._station.by_id)
        for name in examples[0].readings:
            quantity, tried = kinds[name].quantity, {1.0}
            for unit, factor in UNITS[quantity].items() if quantity else ():
                if factor not in tried and 2 * sum(self._fits(each, name, factor) for each in examples) > len(
                    examples
                ):
                    yield f"{name} were in {unit}"
                tried.add(factor)

    def _fits(self, snapshot: Snapshot, name: str, factor: float) -> bool:
        value = snapshot.value(name)
        scaled = snapshot.readings[name]._replace(value=value and value * factor)
        changed = replace(snapshot, readings={**snapshot.readings, name: scaled})
        before, after = (measure(self._station, each, self._standing) for each in (snapshot, changed))
        return bool(
            after.speeds and after.speeds.keys() == (before.speeds or {}).keys() and not self._faults(after)
        )
