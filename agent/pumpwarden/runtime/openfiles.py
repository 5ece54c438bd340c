"""The limit on open files, which is 1,024 on most systems until a process asks for more."""

from __future__ import annotations

import resource
from collections.abc import Iterable

from pumpwarden.errors import InputError
from pumpwarden.station.model import Station

STORE_FILES = 4  # The store, its log, its index and its lock.
SERIAL_FILES = 5  # The port, and pyserial's two pipes.
SPARE_FILES = 128  # For the page's visitors, InfluxDB, routes and Python itself.
MOST_ASKED = 2**20


def files_needed(stations: Iterable[Station]) -> int:
    count, lines = SPARE_FILES, {}
    for station in stations:
        file = station.file
        own = {device.endpoint for device in file.devices.values() if device.protocol == "opcua"}
        count += STORE_FILES + len(own) + len(file.notify.audiences)
        for device in file.devices.values():
            if device.protocol != "opcua":  # Stations share a Modbus line.
                lines[device.endpoint] = SERIAL_FILES if device.serial_port else 1
    return count + sum(lines.values())


def allow_files(stations: list[Station]) -> None:
    """Raises the process's limit as far as it may. Raises InputError if that is too little for these stations."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = MOST_ASKED if hard == resource.RLIM_INFINITY else hard
    if soft != resource.RLIM_INFINITY and soft < most:
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
    if (needed := files_needed(stations)) > most:
        raise InputError(
            f"{len(stations)} stations need about {needed} open files, and the system allows {most}; "
            "raise LimitNOFILE in the unit, --ulimit nofile for a container, or `ulimit -Hn` in a shell"
        )
