"""Opens many station files at once. One that is bad is set apart with its error."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pumpwarden.errors import InputError
from pumpwarden.station.includes import included_paths
from pumpwarden.station.load import station_from
from pumpwarden.station.model import Station
from pumpwarden.station.yamlfile import read_yaml

log = logging.getLogger(__name__)


class StationFiles(NamedTuple):
    """`refused` has the error of each file, or folder, that gave no station."""

    stations: list[Station]
    refused: dict[Path, str]


def load_stations(paths: Iterable[Path]) -> StationFiles:
    """A folder stands for the YAML files directly in it, but for included files and device profiles."""
    found = StationFiles([], {})
    for _ in load_in_steps(paths, found):
        pass
    return found


def load_in_steps(paths: Iterable[Path], found: StationFiles) -> Iterator[Path]:
    """Fills `found`, and pauses before each file, so that a running agent can spread the work over time."""
    included = set[Path]()
    listed: dict[Path, bool] = {}  # Whether the file was named, and not merely found.
    for path in paths:
        try:
            listed |= (
                {each: listed.get(each, False) for each in _files_in(path)} if path.is_dir() else {path: True}
            )
        except InputError as error:
            found.refused[path] = str(error)
    for path, named in listed.items():
        yield path
        try:
            document = read_yaml(path)
            included.update(each.resolve() for each in included_paths(document))
            if named or not {"title", "verified", "signals"} <= document.data.keys():
                found.stations.append(station_from(document))
        except InputError as error:
            found.refused[path] = str(error)
        except Exception as error:  # A fault of the reader's own must not cost the other stations either.
            log.exception("%s cannot be read", path)
            found.refused[path] = f"{path}: reading it failed with {type(error).__name__}"
    for path in [path for path in found.refused if listed.get(path) is False and path.resolve() in included]:
        if not _has_a_name(path):
            del found.refused[path]


def _has_a_name(path: Path) -> bool:
    """Then it is a station, even if another includes it by mistake."""
    with suppress(InputError):
        return "name" in read_yaml(path).data
    return False


def _files_in(folder: Path) -> list[Path]:
    """Editors and archivers leave files that begin with a dot or a tilde. An underscore puts a file aside."""
    try:
        files = [
            path
            for path in folder.iterdir()
            if path.suffix.lower() in (".yaml", ".yml") and path.name[0] not in "._~#" and not path.is_dir()
        ]
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder: {error.strerror}") from None
    if not files:
        raise InputError(f"{folder}: the folder holds no station file; their names end in .yaml")
    return sorted(files, key=lambda path: (path.stem, path.name))  # "a.yaml" comes before "a - Copy.yaml".


def name_taken(station: Station, holder: Path) -> str:
    return (
        f"{station.path}: two station files are named {station.name!r}, and {holder.name} has that name; "
        "give each station its own"
    )
