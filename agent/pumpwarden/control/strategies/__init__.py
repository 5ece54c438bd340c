"""One strategy for each job. Each tells the sequencer what the process needs, and none writes anything."""

from pumpwarden.control.strategies.base import Strategy
from pumpwarden.control.strategies.pressure import PressureControl
from pumpwarden.control.strategies.well import WellControl
from pumpwarden.station.model import Station


def strategy_for(station: Station) -> Strategy:
    return WellControl(station, station.well) if station.well else PressureControl(station)
