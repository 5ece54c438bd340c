"""`include`: settings that several stations share, such as pump models, tariffs, routes and outputs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from pumpwarden.errors import InputError, suggest
from pumpwarden.station.base import FaultAt, Location
from pumpwarden.station.profiles import names_a_file
from pumpwarden.station.schema import FORMAT, StationFile
from pumpwarden.station.signals import signal_kinds
from pumpwarden.station.units import in_own_units
from pumpwarden.station.yamlfile import Document, read_yaml

PATH_KEYS = frozenset(
    {
        "file",
        "ca_file",
        "certificate",
        "private_key",
        "server_certificate",
        "user_certificate",
        "user_private_key",
    }
)
# Half of one pump's curves, or a new address with the old scale, would pass every check and be wrong.
_WHOLE_ENTRIES = (("pump_models",), ("signals",), ("log", "columns"))
_NAMED_ENTRIES = (("pump_models",), ("signals",), ("devices",), ("notify", "routes"))
# A mapping with one of these keys is one value: a curve, a secret, or a source of prices.
_ONE_VALUE = frozenset({"points", "polynomial", "env", "file"})
_ADDRESS = frozenset({"host", "port", "unit_id", "serial_port", "url"})
# Somebody who edits a shared file must not be able to hand a thousand stations to the agent.
_PERMISSIONS = {("control", "mode"): ("monitor",), ("alarms", "write_to_plc"): ("false",)}


def included_paths(document: Document) -> list[Path]:
    given = document.data.get("include") or []
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list) and all(isinstance(name, str) and name.strip() for name in names)):
        raise document.error(("include",), "include: give a file, or a list of files")
    return [document.path.parent / Path(name.strip()).expanduser() for name in names]


def with_includes(document: Document) -> Document:
    """One document of all that it includes, in their order, and then its own settings. The later one holds."""
    if "include" not in document.data:
        return document
    shared = [_shared(document, path) for path in included_paths(document)]
    own = _converted(replace(document, data={k: v for k, v in document.data.items() if k != "include"}))
    data: dict[str, Any] = {}
    origins: dict[Location, Document | None] = {}
    for layer, origin in (*zip(shared, shared, strict=True), (own, None)):
        # A section whose lines are all commented out is the same as no section.
        sections = {key: value for key, value in layer.data.items() if value is not None}
        data = _laid_over(data, sections, (), origin, origins)
    _check_removals(replace(own, data=data, origins=origins))
    return replace(own, data=_without_unused_models(data, own.data), origins=origins)


def _check_removals(document: Document) -> None:
    """An entry that is still null after the merge has taken nothing away, so its name may be misspelt."""
    for at in _NAMED_ENTRIES:
        entries = document.data
        for key in at:
            entries = entries.get(key) if isinstance(entries, dict) else None
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if entry is None:
                others = [str(other) for other, value in entries.items() if value is not None]
                raise document.error(
                    (*at, name),
                    f"{'.'.join(at)}: {name!r} is empty, and no included file has one of that name to take away; "
                    f"correct the name ({suggest(str(name), others)}), or remove the line",
                )


def check_own_addresses(document: Document, file: StationFile) -> None:
    """Raises FaultAt. A station that forgot to override a shared address would command another's pumps."""
    if not document.origins or not (file.control.mode == "control" or file.alarms.write_to_plc):
        return
    kinds = signal_kinds(pump.id for pump in file.pumps)
    written = {signal.device for name, signal in file.signals.items() if kinds[name].written}
    for name, (key, given) in zip(file.devices, document.data.get("devices", {}).items(), strict=True):
        if name in written and all(
            document.origin(("devices", key, each)) for each in _ADDRESS & given.keys()
        ):
            raise FaultAt(
                ("include",),
                f"the agent may write to device {name}, whose whole address is shared; "
                "give its host, port, unit_id, serial_port or url in this file",
            )


def _converted(document: Document) -> Document:
    """Before merging, so that `static_head_ft` replaces a shared `static_head_m`."""
    try:
        return in_own_units(document, StationFile)
    except FaultAt as fault:
        raise document.error(fault.location, str(fault)) from None


def _shared(station: Document, path: Path) -> Document:
    if not path.is_file():
        raise station.error(
            ("include",),
            f"include: there is no file {path}; give its path from this file's folder, with / between folders",
        )
    try:
        document = read_yaml(path)
        data = document.data
        for key, remedy in (
            ("name", "give each station its own"),
            ("include", "list all files in the station's"),
        ):
            if key in data:
                raise document.error((key,), f"{key} may not stand in an included file; {remedy}")
        if str(data.get("format") or FORMAT) != str(FORMAT):
            raise document.error(("format",), f"this release reads format {FORMAT}; upgrade Pumpwarden")
        for (section, key), harmless in _PERMISSIONS.items():
            value = data[section].get(key) if isinstance(data.get(section), dict) else None
            if value is not None and str(value).lower() not in harmless:
                raise document.error(
                    (section, key),
                    f"{section}.{key}: only a station's own file can do more than monitor; move it there",
                )
        return _converted(replace(document, data=_from_folder(data, path.absolute().parent)))
    except InputError as error:
        raise InputError(f"{error} (included by {station.path.name})") from None


def _from_folder(data: Any, folder: Path) -> Any:
    """A path counts from the file in which it is written."""
    if not isinstance(data, dict):
        return data
    return {
        key: str(folder / Path(value).expanduser())
        if isinstance(value, str) and (key in PATH_KEYS or (key == "profile" and names_a_file(value)))
        else _from_folder(value, folder)
        for key, value in data.items()
    }


def _laid_over(
    under: dict[str, Any],
    over: dict[str, Any],
    at: Location,
    origin: Document | None,
    origins: dict[Location, Document | None],
) -> dict[str, Any]:
    """Notes in `origins` which file each part came from; None is the station's own."""
    result = dict(under)
    for key, value in over.items():
        old, place = under.get(key), (*at, key)
        mappings = isinstance(old, dict) and isinstance(value, dict)
        if mappings and at not in _WHOLE_ENTRIES and _ONE_VALUE.isdisjoint([*under[key], *value]):
            for inner in under[key]:
                origins.setdefault((*place, inner), origins[place])
            result[key] = _laid_over(under[key], value, place, origin, origins)
        else:
            if key in under:
                for inner_place in [each for each in origins if each[: len(place)] == place]:
                    del origins[inner_place]
            result[key] = value
            if value is None and key in under:
                del result[key]
        origins[place] = origin
    return result


def _without_unused_models(data: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A utility's whole catalogue would cost each station memory, and a restart whenever any model changes."""
    models, pumps = data.get("pump_models"), data.get("pumps")
    if not (isinstance(models, dict) and isinstance(pumps, list) and all(isinstance(p, dict) for p in pumps)):
        return data
    used = {str(pump.get("model")) for pump in pumps}
    if not used <= models.keys():  # The error suggests one of all the names.
        return data
    kept = used | set(own.get("pump_models") or ())
    return data | {"pump_models": {name: model for name, model in models.items() if name in kept}}
