"""Whole processes, real sockets and a real InfluxDB."""

import signal

import pytest
import yaml
from pymodbus.client import ModbusTcpClient

from tests.support import stations
from tests.support.busy import DEVICE_TIMEOUT_S, with_long_timeouts
from tests.support.commands import LONGEST_WAIT_S, wait_for
from tests.support.needs import shared

DEMAND, P1_LEAKAGE = 0, 10
P1_AT_300 = "SELECT efi, efficiency_pct FROM pump WHERE pump = 'P1' AND flow_m3h > 290 AND flow_m3h < 310"


def modbus(child):
    port = int(child.printed(r"Simulating .*?(\d+)\. Ctrl"))
    return ModbusTcpClient("127.0.0.1", port=port, timeout=DEVICE_TIMEOUT_S)


def owner(client):
    return client.read_input_registers(1, device_id=1).registers[0]


def running(child):
    return sum(bool(pump["running"]) for pump in child.station()["pumps"])


def test_demand_stages_the_pumps_wear_raises_the_alarm_and_influxdb_has_it(start, influx, tmp_path):
    (tmp_path / "flat.csv").write_text("time,flow_m3h\n2024-01-01 00:00,300\n2024-01-02 00:00,300\n")
    database = influx.new_database()
    demo = start(
        "demo",
        "--port",
        0,
        "--demand",
        "flat.csv",
        "--speed",
        25,
        "--history-days",
        0,
        "--influxdb",
        influx.url,
        "--database",
        database,
    )
    wait_for(lambda: demo.station()["in_control"])
    wait_for(lambda: influx.query(database, P1_AT_300))  # The sound pump, to compare the worn one with.
    with modbus(demo) as plant:
        for percent, pumps in ((180, 2), (235, 3), (180, 2), (100, 1)):
            plant.write_register(DEMAND, percent, device_id=200)
            wait_for(lambda: running(demo) == pumps and demo.station()["in_control"])  # noqa: B023
        assert not [alarm for alarm in demo.station()["alarms"] if alarm["code"].startswith("degradation")]
        plant.write_register(P1_LEAKAGE, 120, device_id=200)
        (alarm,) = wait_for(
            lambda: [a for a in demo.station()["alarms"] if a["code"].startswith("degradation")], 180
        )
    assert alarm["pump"] == "P1"
    assert demo.get("healthz")["status"] == "ok"
    wait_for(lambda: influx.query(database, "SELECT * FROM alarm WHERE code =~ /^degradation/"))
    rows = influx.query(database, P1_AT_300)
    assert max(row["efficiency_pct"] for row in rows) > 79 > 75 > rows[-1]["efficiency_pct"]
    assert min(row["efi"] for row in rows) < 0.15 < rows[-1]["efi"]
    assert demo.stop() == 0
    assert "Traceback" not in demo.output


def test_the_demo_runs_on_measured_demand(start):
    demand = shared("data/district-5-inflow-2022.csv")
    demo = start("demo", "--port", 0, "--demand", demand, "--history-days", 1)
    status = wait_for(lambda: (found := demo.station())["in_control"] and found)
    assert status.keys() >= {
        "name",
        "mode",
        "time",
        "flow_m3h",
        "head_m",
        "power_kw",
        "optimal_power_kw",
        "efi",
        "pumps",
        "alarms",
    }
    assert status["flow_m3h"] == pytest.approx(62.09 * 3.6, rel=0.15)


@pytest.fixture
def site(start, tmp_path):
    """The simulator alone, and station files that are wired to it."""
    simulator = start("sim", "--port", 0, "--write-station", "wired.yaml")
    with modbus(simulator) as client:
        content = with_long_timeouts(yaml.safe_load((tmp_path / "wired.yaml").read_text()))
        yield client, stations.save(tmp_path, stations.merged(content, {"control": {"mode": "control"}}))


def test_the_default_mode_never_writes(start, site):
    client, _ = site
    agent = start("run", "wired.yaml", "--port", 0)
    wait_for(lambda: agent.station()["pumps"] and agent.station()["pumps"][0]["run_hours"] > 5 / 3600)
    assert (agent.station()["mode"], agent.stop()) == ("monitor", 0)
    assert client.read_holding_registers(0, count=2, device_id=1).registers == [0, 0]


def test_sigterm_hands_back_at_once_and_a_second_agent_is_refused(start, site):
    client, path = site
    agent = start("run", path, "--port", 0)
    wait_for(lambda: agent.station()["in_control"])
    second = start("run", path, "--port", 0)
    assert second.process.wait(LONGEST_WAIT_S) == 2
    assert "another agent is running this station" in second.output
    assert agent.stop() == 0
    assert client.read_holding_registers(0, device_id=1).registers == [0]


def test_a_stalled_agent_loses_the_station_to_the_plc_and_says_so(start, site):
    client, path = site
    agent = start("run", path, "--port", 0)
    wait_for(lambda: agent.station()["in_control"])
    agent.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: owner(client) == 0)
    agent.process.send_signal(signal.SIGCONT)
    assert wait_for(lambda: agent.station()["alarms"])[0]["code"] == "control_lost"
