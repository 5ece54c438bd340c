"""What a reload makes of the station files, given the stations that are running."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pumpwarden.errors import InputError
from pumpwarden.runtime.openfiles import allow_files
from pumpwarden.station.folder import StationFiles, name_taken
from pumpwarden.station.model import Station


class Verdicts(NamedTuple):
    """A running station that is neither `wanted` nor `kept` is to stop."""

    wanted: dict[str, Station]
    kept: dict[str, str]  # Those that go on as they are, each with the error of its file.
    not_running: dict[Path, str]


def judge_files(files: StationFiles, running: Mapping[str, Station], paths: Mapping[str, Path]) -> Verdicts:
    """`paths` has the file that each running station was last read from."""
    refused, wanted = dict(files.refused), dict[str, Station]()
    given, names = {station.name for station in files.stations}, {path: name for name, path in paths.items()}
    # Where two files give one name, the one that is running keeps it.
    for station in sorted(files.stations, key=lambda each: paths.get(each.name) != each.path):
        holder, before = paths.get(station.name), names.get(station.path)
        if station.name in wanted:
            refused[station.path] = name_taken(station, wanted[station.name].path)
        elif holder and holder in refused and holder != station.path:
            refused[station.path] = name_taken(station, holder)
        elif before is not None and before not in given and holder is None:
            refused[station.path] = (
                f"{station.path}: its name has changed to {station.name!r}, which would leave behind its history, "
                "its unsent messages, its mode and its pumps out of service; for that, restart the agent"
            )
        else:
            wanted[station.name] = station
    kept = {
        name: error
        for name, path in paths.items()
        if name not in wanted and (error := refused.get(path) or refused.get(path.parent))
    }
    try:
        allow_files([*wanted.values(), *(running[name] for name in kept)])
    except InputError as error:
        for name in wanted.keys() - running.keys():
            refused[wanted.pop(name).path] = str(error)
    covered = {each for name in kept for each in (paths[name], paths[name].parent)}
    return Verdicts(wanted, kept, {path: error for path, error in refused.items() if path not in covered})
