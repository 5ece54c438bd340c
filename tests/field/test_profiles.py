"""The shipped profiles on literal registers, and profiles in the station file."""

import pytest

from pumpwarden.control.handshake import GRACE_S
from pumpwarden.errors import InputError
from pumpwarden.field.values import WriteError
from pumpwarden.simulation.wired import LOOPBACK
from pumpwarden.station.load import load_station
from pumpwarden.station.profiles import shipped
from pumpwarden.station.safeguards import missing_safeguards
from pumpwarden.station.wiring import WRITE_PAUSE_S
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.field.modbus_rig import commands, read
from tests.field.modbus_server import words
from tests.support import stations
from tests.support.needs import ROOT

RUNNING = {"P1.running": 1, "P1.fault": 0, "P1.remote": 1}
SCHNEIDER_METER = (
    {"pump": "P2"},
    {"holding": words(3059, "4216 0000") | words(3109, "4248 0000") | words(3203, "0000 0001 2A05 F200")},
    {"P2.power_kw": 37.5, "P2.frequency_hz": 50, "P2.energy_kwh": 5_000_000},
)
# P1 has a 55 kW motor of 95 % on a converter of 98 %. P2 is fixed.
READINGS = {
    "abb-acs580": (
        {"pump": "P1"},
        {"holding": words(3, "1337 3E80") | {5824: 0}},
        RUNNING | {"P1.frequency_hz": 40},
    ),
    "danfoss-fc202": (
        {"pump": "P1", "full_scale_hz": 60},
        {"holding": {50199: 0x0F07, 50209: 0x3000} | words(16099, "0000 0F50")},
        RUNNING | {"P1.frequency_hz": 45, "P1.power_kw": 39.2 / 0.98},
    ),
    "schneider-atv630": (
        {"pump": "P1"},
        {"holding": words(3201, "0637 01A9") | {3211: 60}},
        {"P1.running": 1, "P1.fault": 0, "P1.frequency_hz": 42.5, "P1.power_kw": 33 / 0.95 / 0.98},
    ),
    "eastron-sdm630": (
        {"pump": "P2"},
        {"input": words(0x34, "46EA 6000") | words(0x46, "4248 0000 449A 5000")},
        {"P2.power_kw": 30, "P2.frequency_hz": 50, "P2.energy_kwh": 1234.5},
    ),
    "schneider-iem3000": SCHNEIDER_METER,
    "schneider-pm5100": SCHNEIDER_METER,
    "siemens-mag6000": (
        {},
        {"holding": words(3002, "3E00 0000") | words(3014, "40FE 2408 0000 0000")},
        {"station.flow_m3h": 450, "station.volume_m3": 123_456.5},
    ),
}


@pytest.mark.parametrize("profile", shipped())
async def test_a_profile_reads_its_device_and_by_default_cannot_write(bench, profile):
    keys, memory, expected = READINGS[profile]
    server = await bench.serve({1: memory})
    station = stations.station(devices={"it": server.link | {"profile": profile} | keys})
    assert await read(bench.field(station)) == pytest.approx(expected)
    assert station.file.signals.keys() == expected.keys()
    assert all(signal.label for signal in station.file.signals.values())


STATUS = {"abb-acs580": 3, "danfoss-fc202": 50199, "schneider-atv630": 3201}
CONTROL = {"abb-acs580": 0, "danfoss-fc202": 49999, "schneider-atv630": 8501}


async def drive(bench, profile):
    """Gives the server, its registers, and a field that commands it directly."""
    registers = (
        READINGS[profile][1]["holding"] | dict.fromkeys((0, 1, 49999, 50009, 8501, 8502), 0) | {8401: 1}
    )
    server = await bench.serve({1: {"holding": registers}})
    keys = {"profile": profile, "pump": "P1", "bus_timeout_s": 10, "timeout_s": 5}
    return server, registers, bench.wire(server, {"P1.remote": {"device": "drive"}}, {"drive": keys})


@pytest.mark.parametrize(
    ("profile", "status", "flags"),
    [
        ("abb-acs580", 0x1231, (0, 0, 1)),
        ("abb-acs580", 0x1238, (0, 1, 1)),
        ("abb-acs580", 0x11B7, (1, 0, 0)),
        ("danfoss-fc202", 0x0607, (0, 0, 1)),
        ("danfoss-fc202", 0x0208, (0, 1, 1)),
        ("danfoss-fc202", 0x0D87, (1, 0, 0)),
        ("schneider-atv630", 0x0233, (0, 0, 1)),
        ("schneider-atv630", 0x0238, (0, 1, 1)),
        ("schneider-atv630", 0x04B7, (1, 0, 0)),
    ],
)
async def test_running_fault_and_remote(bench, profile, status, flags):
    _, registers, field = await drive(bench, profile)
    registers[STATUS[profile]] = status
    found = await read(field)
    assert tuple(found[name] for name in RUNNING) == flags


@pytest.mark.parametrize(
    ("profile", "address", "raw"),
    [("abb-acs580", 1, 17_000), ("danfoss-fc202", 50009, 13_926), ("schneider-atv630", 8502, 425)],
)
async def test_the_reference(bench, profile, address, raw):
    server, _, field = await drive(bench, profile)
    await field.write(commands({"P1.frequency_request_hz": 42.5}))
    assert [(write.address, write.values) for write in server.writes] == [(address, (raw,))]


# Each cycle is the drive's status, whether it should run, and the word that it must be sent.
CYCLES = {
    "ABB starts and stops": (
        "abb-acs580",
        [
            (0x1270, 1, 0x0476),
            (0x1231, 1, 0x047F),
            (0x1337, 1, 0x047F),
            (0x1337, 0, 0x0476),
            (0x1231, 1, 0x047F),
        ],
    ),
    "ABB is taken over running": ("abb-acs580", [(0x1337, 1, 0x047F)]),
    "ABB's start is not interrupted": (
        "abb-acs580",
        [(0x1231, 1, 0x047F), (0x1230, 1, 0x047F), (0x1233, 1, 0x047F)],
    ),
    "ABB is not started while tripped": ("abb-acs580", [(0x1239, 1, 0x0476)]),
    "Danfoss starts and stops": (
        "danfoss-fc202",
        [(0x0607, 1, 0x047C), (0x0F07, 1, 0x047C), (0x0F07, 0, 0x043C)],
    ),
    "ATV starts and stops": (
        "schneider-atv630",
        [(0x0250, 1, 6), (0x0231, 1, 7), (0x0233, 1, 15), (0x0637, 1, 15), (0x0637, 0, 7), (0x0233, 1, 15)],
    ),
    "ATV is taken over running": ("schneider-atv630", [(0x0637, 1, 15)]),
    "ATV is taken over half started": ("schneider-atv630", [(0x0233, 1, 15)]),
    "ATV's status lags and flickers": (
        "schneider-atv630",
        [(0x0250, 1, 6), (0x0250, 1, 6), (0x0231, 1, 7), (0x0250, 1, 7), (0x0233, 1, 15), (0x0231, 1, 15)],
    ),
    "ATV is not restarted after dropping out": (
        "schneider-atv630",
        [(0x0637, 1, 15), (0x0250, 1, 15), (0x0250, 0, 7), (0x0250, 1, 6)],
    ),
}


@pytest.mark.parametrize("case", CYCLES)
async def test_control_words(bench, case):
    profile, cycles = CYCLES[case]
    server, registers, field = await drive(bench, profile)
    for status, run, _ in cycles:
        registers[STATUS[profile]] = status
        await field.write(commands({"P1.run_request": run}))
    assert [(write.address, *write.values) for write in server.writes] == [
        (CONTROL[profile], c[2]) for c in cycles
    ]


async def test_a_drive_that_started_since_the_poll_gets_no_start_sequence(bench):
    server, registers, field = await drive(bench, "schneider-atv630")
    registers[3201] = 0x0250
    assert (await read(field))["P1.running"] == 0
    registers[3201] = 0x0637
    await field.write(commands({"P1.run_request": 1}))
    assert [write.values for write in server.writes] == [(15,)]


async def test_a_drive_without_a_status_is_not_started(bench):
    server, registers, field = await drive(bench, "abb-acs580")
    registers[3] = 0xFFFF
    with pytest.raises(WriteError, match="no status"):
        await field.write(commands({"P1.run_request": 1}))
    assert not server.writes


@pytest.mark.parametrize(
    "values", [{"P1.run_request": 0}, {"P1.run_request": 1}, {"P1.frequency_request_hz": 40}]
)
async def test_an_atv630_in_its_io_profile_is_never_written_to(bench, values):
    server, registers, field = await drive(bench, "schneider-atv630")
    await field.write(commands(values))
    registers[8401] = 3
    with pytest.raises(WriteError, match=r"register 8401 .* is 3; set it to combined or separate"):
        await field.write(commands(values))
    del registers[8401]
    with pytest.raises(WriteError, match="must be checked first"):
        await field.write(commands(values))
    assert len(server.writes) == 1


TOWN = (ROOT / "config" / "town-35k.yaml").read_text()
OWN = """\
title: A level meter
verified: On our own
device: {max_gap: 4}
signals:
  level_m: {label: "Level, mm", address: 9, unit: mm}
"""


def load(folder, text, own=OWN):
    """`text` begins on line 1."""
    (folder / "own.yaml").write_text(own)
    (folder / "station.yaml").write_text(f"{text}\n{TOWN}")
    return load_station(folder / "station.yaml").file


def test_a_profile_of_ones_own_is_found_beside_the_station_file(tmp_path):
    file = load(
        tmp_path, "devices:\n  a: {profile: own.yaml}\n  b: {profile: own.yaml, max_gap: 1, omit: [level_m]}"
    )
    assert (file.signals["station.level_m"].device, file.signals["station.level_m"].address) == ("a", 9)
    assert [device.max_gap for device in file.devices.values()] == [4, 1]


def test_signals_are_adjusted_replaced_and_added(tmp_path):
    signals = load(
        tmp_path,
        """devices:
  plc: {unit_id: 9}
  drive: {profile: danfoss-fc202, pump: P1, unit_id: 2}
  meter: {profile: eastron-sdm630, pump: P1}
signals:
  P1.power_kw: {device: meter, ct_ratio: 100/5}
  P1.fault: {mask: 0x0058}
  P1.frequency_hz: {address: 16129, scale: 0.1, unit: Hz}
  P1.remote: {device: plc, address: 7}
  P1.current_a: {device: drive, address: 16139, type: int32, scale: 0.01}""",
    ).signals
    power, fault, frequency, remote = (
        signals[f"P1.{name}"] for name in ("power_kw", "fault", "frequency_hz", "remote")
    )
    assert (power.address, power.ct_ratio, power.measured_at) == (0x34, 20, "supply")
    assert (fault.device, fault.address, fault.bit, fault.mask) == ("drive", 50199, None, 0x58)
    assert (frequency.device, frequency.full_scale, frequency.label) == ("drive", None, None)
    assert (remote.device, remote.bit) == ("plc", None)
    assert signals["P1.current_a"].address == 16139


def test_a_meters_mains_frequency_is_not_taken_for_a_drives(tmp_path):
    assert (
        "P1.frequency_hz" not in load(tmp_path, "devices: {m: {profile: eastron-sdm630, pump: P1}}").signals
    )


def test_a_site_cannot_drop_a_profiles_safeguard(tmp_path):
    file = load(tmp_path, "devices: {d: {profile: schneider-atv630, pump: P1, requires: []}}")
    assert [required.address for required in file.devices["d"].requires] == [8401]


ABB = "devices:\n  d: {profile: abb-acs580, pump: P1"


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("devices:\n  d:\n    profile: abb-acs850", 3, "did you mean 'abb-acs580'"),
        ("devices:\n  d:\n    profile: gone.yaml", 3, "gone.yaml: no such file"),
        ("devices:\n  d:\n    profile: abb-acs580", 2, "add pump: P1"),
        ("devices:\n  d:\n    profile: abb-acs580\n    pump: P9", 4, "'P9' is not defined"),
        ("devices:\n  d: {pump: P1}", 2, "used only with a profile"),
        ("devices:\n  d: {profile: own.yaml, pump: P1}", 2, "no signal P1.level_m; remove pump"),
        ("devices:\n  d: {profile: own.yaml, bus_timeout_s: 10}", 2, "has no commands"),
        (ABB + ", omit: [runing]}", 2, "did you mean 'running'"),
        (
            ABB + "}\n  e: {profile: danfoss-fc202, pump: P1}",
            3,
            "d gives P1.running too; add omit: [running]",
        ),
        (ABB + "}\nsignals:\n  P1.fault:\n    bit: 16", 5, "has no bit 16"),
        (ABB + "}\nsignals:\n  P1.frequency_hz: {unit: %}", 4, 'write "%" in quotes'),
        (ABB + "}\nsignals:\n  P1.run_request: {device: d, address: 0}", 4, "gives readings only"),
        (ABB + ", bus_timeout_s: 5}", 2, "set at least 6 s"),
        (ABB + ", bus_timeout_s: 10}\ncontrol: {period_s: 5}", 2, "set at least 18 s"),
        (
            ABB + ", bus_timeout_s: 10}\nsignals:\n  P1.power_kw: {device: d, address: 1}",
            2,
            "shares an address",
        ),
        (ABB + "}\ncontrol: {mode: control}", 2, "control needs full_scale_hz"),
        (
            ABB + ", full_scale_hz: 50}\ncontrol: {mode: control}",
            3,
            "P1.run_request, P1.frequency_request_hz",
        ),
    ],
)
def test_an_error_in_the_station_file_names_its_line(tmp_path, text, line, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    assert str(caught.value).startswith(f"{tmp_path / 'station.yaml'}:{line}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("unit: mm", "unit: bar", 5, "no unit of this signal"),
        ("level_m", "levl_m", 5, "did you mean 'level_m'"),
        ("address", "adress", 5, "did you mean 'address'"),
        ("max_gap: 4", "host: elsewhere", 3, "unknown key 'host'"),
        ("verified: On our own", "", 1, "verified is missing"),
    ],
)
def test_an_error_in_a_profile_names_the_profile(tmp_path, old, new, line, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, "devices: {a: {profile: own.yaml}}", OWN.replace(old, new))
    assert str(caught.value).startswith(f"{tmp_path / 'own.yaml'}:{line}: ")
    assert message in str(caught.value)


def test_a_drives_time_out_covers_the_pause_that_control_may_make():
    assert WRITE_PAUSE_S >= GRACE_S


async def test_an_abb_in_its_dcu_profile_is_neither_believed_nor_written_to(bench):
    server, registers, field = await drive(bench, "abb-acs580")
    registers[5824] = 5
    with pytest.raises(WriteError, match="is 5; set it to ABB Drives"):
        await field.write(commands({"P1.run_request": 0}))
    await field.poll(None)
    assert (server.writes, {reading.value for reading in field.readings.values()}) == ([], {None})
    assert "58.25" in field.outages["drive"]


def test_an_atv630_gives_remote_only_as_a_last_resort_and_check_says_so():
    content = stations.data(
        control={"mode": "control"},
        **modbus_wiring(Simulator(stations.station().file, lambda _: 0.0), LOOPBACK | {"port": 5020}),
    )
    content["devices"]["own"] = {"profile": "schneider-atv630", "pump": "P1", "port": 1502}
    assert "doubtful_signal" not in dict(missing_safeguards(stations.build(content)))
    del content["signals"]["P1.remote"]
    assert "map it from the PLC" in dict(missing_safeguards(stations.build(content)))["doubtful_signal"]
