"""Opens a station file."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path

from pumpwarden.station.base import FaultAt
from pumpwarden.station.explain import subject
from pumpwarden.station.includes import check_own_addresses, with_includes
from pumpwarden.station.model import Station, build_station
from pumpwarden.station.profiles import expand_profiles
from pumpwarden.station.schema import StationFile
from pumpwarden.station.sheetforms import usual_forms
from pumpwarden.station.units import in_own_units
from pumpwarden.station.wiring import check_wiring
from pumpwarden.station.yamlfile import Document, read_yaml


def load_station(path: str | PathLike[str]) -> Station:
    """Raises InputError, which names the file, the line, the cause and the remedy."""
    return station_from(read_station_file(Path(path)))


def read_station_file(path: Path) -> Document:
    """Its settings and those that it includes, not yet validated."""
    return with_includes(read_yaml(path))


def station_from(document: Document) -> Station:
    document = with_includes(document)
    try:
        document, drawn = usual_forms(in_own_units(document, StationFile))
        document = expand_profiles(document)
        file = document.validate(StationFile)
        station = replace(build_station(file), drawn_from_a_point=tuple(drawn), path=document.path)
        check_wiring(file)
        check_own_addresses(document, file)
    except FaultAt as fault:
        raise document.error(fault.location, f"{subject(fault.location, document.data)}: {fault}") from None
    return station
