"""Device profiles: files that say where a make of device keeps its signals, and how a drive is run."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from pumpwarden.errors import InputError, suggest
from pumpwarden.station.base import FaultAt, Name, Section
from pumpwarden.station.devices import DeviceSpec, Place, Quirks
from pumpwarden.station.schema import StationFile
from pumpwarden.station.signals import PUMP_SIGNALS, STATION_SIGNALS, signal_kinds
from pumpwarden.station.wiring import check_place
from pumpwarden.station.yamlfile import Document, read_yaml
from pumpwarden.tables.units import relative_unit

SHIPPED = Path(__file__).with_name("makes")

_KINDS = PUMP_SIGNALS | {
    name.removeprefix("station."): kind
    for name, kind in STATION_SIGNALS.items()
    if name.startswith("station.")
}
# An override that gives one of these replaces the profile's others, which would contradict it.
_ALTERNATIVES = (("bit", "mask", "value"), ("unit", "full_scale", "nominal_rpm"), ("span", "scale", "offset"))


class ProfileSignal(Place):
    drive: Literal["variable", "fixed"] | None = Field(None, description="Only for pumps of this kind")


class Profile(Section):
    title: Name
    verified: str = Field(description="What it was checked against, and what it was not")
    setup: tuple[str, ...] = Field((), description="What must be set in the device")
    device: Quirks = Quirks()
    signals: dict[str, ProfileSignal] = Field(min_length=1)

    @property
    def commands(self) -> bool:
        return any(_KINDS[name].written for name in self.signals)

    @model_validator(mode="after")
    def _signals_fit(self) -> Self:
        for name, signal in self.signals.items():
            if name not in _KINDS:
                raise FaultAt(("signals", name), f"there is no such signal ({suggest(name, _KINDS)})")
            if signal.node:
                raise FaultAt(("signals", name, "node"), "profiles are for Modbus; give an address")
            check_place(("signals", name), signal, _KINDS[name])
        return self


class Opened(NamedTuple):
    profile: Profile
    data: dict[str, Any]


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}


def names_a_file(profile: str) -> bool:
    return profile.lower().endswith((".yaml", ".yml")) or "/" in profile


def find_profile(name: str, folder: Path) -> Path:
    """Raises LookupError. Anything that looks like a path is one, from `folder`."""
    if names_a_file(name):
        return folder / name
    if name not in shipped():
        raise LookupError(f"{name!r} is no profile ({suggest(name, shipped())}); your own ends in .yaml")
    return shipped()[name]


def open_profile(path: Path) -> Opened:
    document = read_yaml(path)
    return Opened(document.validate(Profile), document.data)


def expand_profiles(document: Document) -> Document:
    """The document as if every profile's signals had been typed on the line of its device.

    Raises FaultAt, or InputError for a fault inside a profile.
    """
    devices, own = document.data.get("devices"), document.data.get("signals") or {}
    entries = devices.values() if isinstance(devices, dict) and isinstance(own, dict) else ()
    if not any(isinstance(entry, dict) and entry.get("profile") for entry in entries):
        return document
    file = replace(document, data=document.data | {"signals": {}}).validate(StationFile)
    devices, signals, lines = dict(devices), dict(own), dict(document.lines)
    givers: dict[str, dict[str, dict[str, Any]]] = {}
    for key, (name, device) in zip(list(devices), file.devices.items(), strict=True):
        if device.profile:
            opened = _open(name, device.profile, document.path.parent)
            quirks = opened.data.get("device", {})
            devices[key] = quirks | devices[key]
            # A site may add to the profile's safeguards, but not drop them.
            devices[key]["requires"] = [*opened.profile.device.requires, *device.requires]
            for signal, place in _signals(file, name, device, opened).items():
                if "caution" not in place or file.control.mode == "control" or signal in own:
                    givers.setdefault(signal, {})[name] = place
    for signal, places in givers.items():
        override = own.get(signal, {})
        if not isinstance(override, dict):
            continue
        if "device" not in override and len(places) > 1:
            first, second, *_ = places
            remedy = f"add omit: [{signal.rpartition('.')[2]}] to one of them"
            raise FaultAt(("devices", second), f"{first} gives {signal} too; {remedy}")
        name = str(override.get("device", next(iter(places))))
        if name in places:
            signals[signal] = _overridden(places[name], override)
            lines.setdefault(("signals", signal), lines.get(("devices", name), 1))
    return replace(document, data=document.data | {"devices": devices, "signals": signals}, lines=lines)


def _open(name: str, profile: str, folder: Path) -> Opened:
    at = ("devices", name, "profile")
    try:
        path = find_profile(profile, folder)
    except LookupError as error:
        raise FaultAt(at, str(error)) from None
    try:
        return open_profile(path)
    except InputError as error:
        if str(error).removeprefix(f"{path}:")[:1].isdigit():
            raise
        raise FaultAt(at, str(error)) from None  # It has no line of its own: the file could not be read.


def _overridden(place: dict[str, Any], override: dict[str, Any]) -> dict[str, Any]:
    dropped = {key for keys in _ALTERNATIVES if keys[0] in override for key in keys}
    dropped |= {"bit"} if override.keys() & {"mask", "value"} else set()
    dropped |= {"label", "caution"} if "address" in override else set()
    return {key: value for key, value in place.items() if key not in dropped} | override


def _signals(file: StationFile, name: str, device: DeviceSpec, opened: Opened) -> dict[str, dict[str, Any]]:
    at, profile, pumps = ("devices", name), opened.profile, {pump.id: pump for pump in file.pumps}
    if device.pump is not None and device.pump not in pumps:
        raise FaultAt((*at, "pump"), f"{device.pump!r} is not defined ({suggest(device.pump, pumps)})")
    for what in device.omit:
        if what not in profile.signals:
            raise FaultAt((*at, "omit"), f"the profile has no {what!r} ({suggest(what, profile.signals)})")
    if device.bus_timeout_s is not None and not profile.commands:
        raise FaultAt((*at, "bus_timeout_s"), "this profile has no commands; remove it")
    pump, known, found = pumps.get(device.pump or ""), signal_kinds(pumps), {}
    for what, signal in profile.signals.items():
        kind, full_name = _KINDS[what], f"{pump.id if pump else 'station'}.{what}"
        if what in device.omit or (kind.written and device.bus_timeout_s is None):
            continue
        if signal.drive and (pump is None or pump.drive != signal.drive):
            continue
        if full_name not in known or (what == "level_m" and pump and not pump.borehole):
            remedy = "remove pump" if pump else f"add pump: {file.pumps[0].id}, or whichever it serves"
            raise FaultAt(at, f"there is no signal {full_name}; {remedy}")
        place = {key: value for key, value in opened.data["signals"][what].items() if key != "drive"}
        if relative_unit(signal.unit) == "%" and signal.full_scale is None:
            if kind.quantity == "frequency":
                place["full_scale"] = _full_scale_hz(file, name, device)
            elif kind.quantity == "power" and pump is not None:
                place["full_scale"] = pump.motor_kw
        found[full_name] = place | {"device": name}
    return found


def _full_scale_hz(file: StationFile, name: str, device: DeviceSpec) -> float:
    """Drives leave the factory scaled to the mains frequency. That is good enough to watch, not to control."""
    if device.full_scale_hz is None and file.control.mode == "control":
        raise FaultAt(
            ("devices", name),
            f"control needs full_scale_hz, the frequency that the drive calls 100 %; "
            f"`pumpwarden profiles {device.profile}` says where to look it up",
        )
    return device.full_scale_hz or file.nominal_frequency_hz
