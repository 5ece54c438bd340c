"""What an operator can do to a running station."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pumpwarden.cycle import Cycle
from pumpwarden.errors import InputError, suggest
from pumpwarden.runtime import prices
from pumpwarden.station.settings import MODES
from pumpwarden.station.times import iso
from pumpwarden.web.users import check_name


def perform(cycle: Cycle, action: str, by: str, arguments: Mapping[str, Any], time: float) -> str:
    """Gives a sentence for the audit record. `arguments` may come straight from a request."""
    check_name(by)
    alarm, pump = str(arguments.get("alarm")), str(arguments.get("pump"))
    match action:
        case "acknowledge":
            cycle.book.acknowledge(alarm, by)
            return f"acknowledged alarm {alarm}"
        case "shelve":
            hours = arguments.get("hours")
            if isinstance(hours, bool) or not isinstance(hours, int | float) or not -math.inf < hours < 1e9:
                raise InputError("hours must be a number; 0 takes the alarm off the shelf")
            cycle.book.shelve(alarm, by, hours)
            return f"shelved alarm {alarm} for {hours:g} h" if hours else f"took alarm {alarm} off the shelf"
        case "mode":
            mode = next((mode for mode in MODES if mode == arguments.get("mode")), None)
            if mode is None:
                raise InputError(f"there is no such mode ({suggest(str(arguments.get('mode')), MODES)})")
            locked_out = cycle.controller.rescues.locked_out
            cycle.set_mode(mode)
            return f"set the mode to {mode}" + ", which resets the lockout" * locked_out
        case "service":
            in_service = arguments.get("in_service")
            if not isinstance(in_service, bool):
                raise InputError("in_service must be true or false")
            cycle.set_in_service(pump, in_service)
            return f"put {pump} into service" if in_service else f"took {pump} out of service"
        case "overhaul":
            cycle.record_overhaul(pump)
            return f"recorded an overhaul of {pump}"
        case "test":
            cycle.request_test(pump, by)
            return f"asked for a test of {pump}"
        case "stop_test":
            cycle.controller.tests.stop()
            return "stopped the pump test"
        case "prices":
            found = prices.posted(cycle.station, arguments.get("prices"), time)
            prices.take(cycle, found, time)
            span = (iso(float(found.times[at]), cycle.station.timezone) for at in (0, -1))
            return "posted prices from {} to {}".format(*span)
    raise InputError(f"there is no action {action!r}")
