"""One strategy for each job. Each tells the sequencer what the process needs, and none writes anything."""

from pumpwarden.control.strategies.base import Strategy
from pumpwarden.control.strategies.pressure import PressureControl
from pumpwarden.control.strategies.tank import TankControl
from pumpwarden.control.strategies.well import WellControl
from pumpwarden.station.model import Station


def strategy_for(station: Station) -> Strategy:
    if (storage := station.storage) is None:
        return PressureControl(station)
    return (WellControl if storage.is_source else TankControl)(station, storage)
