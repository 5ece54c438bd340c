"""What the cycle raises, and what it tells the PLC."""

import pytest

from pumpwarden.cycle import Cycle
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import START, Watched

TOWN = stations.station()
SIGNALS = ("agent.alarm", "agent.alarm_priority", "P1.wear_alarm")


class Panel:
    """A cycle fed with a settled plant's readings, some of them replaced. None is a lost signal."""

    def __init__(self, station):
        self.cycle, self.now = Cycle(station), 0
        self._usual = Simulator(station.file, site=Site(missing=("plc.heartbeat",))).read()

    def hold(self, seconds, values):
        for _ in range(0, seconds, 5):
            self.now += 5
            time = START + self.now
            readings = {
                # The flicker keeps them from being taken for frozen.
                name: Reading(None, "no_link", time)
                if value is None
                else Reading(value + self.now % 2 * 1e-4 * name.endswith(("_m", "_m3h", "_kw")), "good", time)
                for name, value in (self._usual | values).items()
            }
            self.outcome = self.cycle.step(Snapshot(time, self.now, readings))
        return {alarm.code for alarm in self.cycle.book.alarms if alarm.cleared_at is None}


def test_a_level_alarm_has_a_dead_band():
    well = stations.station("sewage-3")
    panel, high_m, top_m = Panel(well), well.source.high_m, well.file.system.max_level_m
    shares = (0.4, 0.6, 0.1, -0.1, 0.4)
    active = [
        "high_level" in panel.hold(70, {"station.level_m": high_m + s * (top_m - high_m)}) for s in shares
    ]
    assert active == [False, True, True, False, False]


def test_a_head_alarm_has_a_dead_band_and_outlives_its_gauge():
    head_m = Simulator(TOWN.file, noise=0).read()["station.head_m"]
    panel = Panel(stations.station(system={"max_head_m": head_m + 1}))
    heads = (head_m + 0.8, head_m + 1.2, head_m + 0.8, None, head_m - 0.5)
    active = ["high_head" in panel.hold(40, {"station.head_m": head}) for head in heads]
    assert active == [False, True, True, True, False]


def test_a_trip_outlives_its_drives_link_but_not_another_drives():
    panel = Panel(TOWN)
    assert "pump_tripped" in panel.hold(10, {"P3.fault": 1})
    lost = ("running", "fault", "frequency_hz", "power_kw")
    assert "pump_tripped" in panel.hold(30, {f"P3.{name}": None for name in lost})
    assert "pump_tripped" not in panel.hold(30, {f"P2.{name}": None for name in lost})


def cut(loop):
    loop.link = False


def trip(loop):
    loop.plant.pumps[min(loop.running)].condition.tripped = True


def wild_gauge(loop):
    loop.simulator.sensors.gain["station.head_m"] = 1.5


@pytest.mark.parametrize(
    ("fault", "code"), [(cut, "no_link"), (trip, "pump_tripped"), (wild_gauge, "implausible")]
)
def test_one_cause_gives_one_alarm(fault, code):
    loop = Watched(TOWN, 300)
    fault(loop)
    loop.seconds(400)
    loop.link = True
    loop.seconds(100)
    assert loop.codes == [code]


def wired(mode, enabled):
    wiring = modbus_wiring(Simulator(TOWN.file), {"protocol": "modbus_tcp", "host": "127.0.0.1"})
    for at, name in enumerate(SIGNALS):
        wiring["signals"][name] = {"device": "plc", "table": "holding", "address": 50 + at}
    return Panel(stations.station(control={"mode": mode}, alarms={"write_to_plc": enabled}, **wiring))


def written(panel, permit=1):
    panel.hold(5, {"P3.fault": 1, "plc.permit": permit})
    return dict(panel.outcome.commands.values) if panel.outcome.commands else {}


@pytest.mark.parametrize(
    ("mode", "enabled", "permit"),
    [
        ("monitor", True, 1),
        ("control", False, 1),
        ("advise", True, 0),
        ("control", True, 0),
        ("advise", True, None),
    ],
)
def test_no_alarm_signal_is_written_unless_enabled_and_permitted(mode, enabled, permit):
    assert not written(wired(mode, enabled), permit).keys() & set(SIGNALS)


def test_alarm_signals_follow_the_life_cycle_and_move_no_pump():
    panel = wired("advise", True)
    assert written(panel) == dict(zip(SIGNALS, (1, 3, 0), strict=True))
    alarm = panel.cycle.book.alarms[0].id
    panel.cycle.book.acknowledge(alarm, "Anna")
    assert written(panel) == dict(zip(SIGNALS, (0, 3, 0), strict=True))
    panel.cycle.book.shelve(alarm, "Anna", 1)
    assert written(panel) == dict(zip(SIGNALS, (0, 0, 0), strict=True))
    panel.cycle.set_mode("monitor")
    assert written(panel) == {}
