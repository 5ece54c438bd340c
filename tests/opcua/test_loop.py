"""The running agent against the simulator's OPC UA server."""

from functools import partialmethod

import pytest
from asyncua import Client, Server, ua

from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import LOOPBACK, rig
from pumpwarden_sim.simulator import Simulator
from tests.opcua.parts import FLOW, Watched, signal, wiring
from tests.support import stations
from tests.support.busy import DEVICE_TIMEOUT_S, PlantClock, wired_data
from tests.support.commands import until, wait_for

SPEED = 15


def plant(link=LOOPBACK):
    content = stations.data()
    simulator = Simulator(stations.build(content).file, lambda _: 300.0)
    return rig(stations.document(content), simulator, SPEED, link)


async def test_the_loop_closes_over_opc_ua_and_outlives_a_restart(tmp_path, shelf, monkeypatch):
    monkeypatch.setattr(Server, "init", partialmethod(Server.init, shelf))
    async with plant(LOOPBACK | {"protocol": "opcua"}) as site:
        plc, pumps = site.simulator.plc, site.simulator.plant.pumps.values()
        agent = Agent(tmp_path, PlantClock(site.simulator, SPEED), simulated=True)
        async with agent.running([stations.build(wired_data(site, "control"))]):
            (runner,) = agent.runners.values()
            await until(lambda: plc.owner)
            assert sum(pump.running for pump in pumps) == 1
            async with Client(site.front.url, timeout=DEVICE_TIMEOUT_S) as client:
                await client.get_node("ns=2;s=faults.0").write_value(180, ua.VariantType.UInt16)
            await until(lambda: plc.owner and sum(pump.running for pump in pumps) == 2)
            await until(
                lambda: (
                    plc.owner
                    and abs(site.simulator.plant.head_m - site.simulator.plant.required_head_m) < 0.5
                )
            )

            await site.front.stop()
            await until(lambda: not plc.owner and runner.outcome.snapshot.outages)
            assert runner.outcome.snapshot.value(FLOW) is None
            await site.front.start()
            assert await until(lambda: runner.outcome.snapshot.value(FLOW)) == pytest.approx(540, rel=0.1)
        assert (plc.offences, runner.pace.failed) == ([], 0)


async def test_a_station_mixes_both_protocols_and_one_outage_spares_the_other(plc):
    await plc.start()
    async with plant() as site:
        meter = wiring(plc.url, {FLOW: signal(FLOW, device="meter")})
        meter["devices"] = {"meter": meter["devices"]["plc"]}
        sections = site.front.wiring()
        field = Watched({key: sections[key] | meter[key] for key in sections})
        try:
            await field.shows(FLOW, 229)
            await field.shows("P1.running", 1)
            await plc.stop()
            await field.shows(FLOW, None, "no_link")
            assert ((await field.read())["P1.running"], list(field.outages)) == ((1, "good"), ["meter"])
            await plc.start()
            await site.front.stop()
            await field.shows("P1.running", None, "no_link")
            await field.shows(FLOW, 229)
        finally:
            await field.close()


@pytest.mark.parametrize("protocol", ["opcua", "modbus_rtu_over_tcp"])
def test_the_demo_takes_control_over_each_protocol(start, protocol):
    demo = start("demo", "--port", 0, "--protocol", protocol, "--speed", 5, "--history-days", 0)
    wait_for(lambda: demo.station()["in_control"])
    assert demo.stop() == 0
    assert "Traceback" not in demo.output
