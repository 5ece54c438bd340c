"""Runs the outside plant under the agent, through the lines of `step`, and scores it from the plant's side."""

import math
from itertools import pairwise

from pumpwarden.simulation.lockstep import LockStep
from tests.campaign.outside.plant import (
    GROUND,
    HIGH,
    OUTLET,
    SCAN,
    START,
    STOP,
    TANK_AREA,
    TANK_FLOOR,
    WELL_AREA,
    Plc,
    S,
)
from tests.campaign.outside.scenarios import ANY, SCENARIOS
from tests.support import stations

EPOCH = 1_770_000_000.0
WATCHES_S = 10  # Before the key switch is turned.
MODEL = {
    "head_m": {"points": [[0, 52], [100, 49], [200, 41], [300, 28]]},
    "efficiency_pct": {"points": [[50, 40], [125, 69], [200, 79], [300, 66]]},
    "working_zone_m3h": [80, 280],
}


def station_file(sc):
    """What an integrator would enter from the data sheets."""
    system = {"kind": "network", "static_head_m": 30.0, "resistance_m_per_m3h2": S, "max_head_m": 55}
    control, drive = (
        {"mode": "control"},
        {"drive": "variable", "min_frequency_hz": 30, "ramp_hz_per_s": 50 / sc.ramp},
    )
    if sc.kind == "well":
        system = {"kind": "wet_well", "outlet_level_m": OUTLET, "resistance_m_per_m3h2": S}
        system |= {"min_level_m": 0.5, "max_level_m": 3.5, "area_m2": WELL_AREA}
        control |= {"stop_level_m": STOP, "start_level_m": START, "high_level_m": HIGH}
        control |= {"confirm_s": 40, "transit_s": 180}
        drive = {"drive": "fixed"}
    if sc.kind == "tank":
        tank = {"area_m2": TANK_AREA, "min_level_m": 1.0, "max_level_m": 4.7}
        system |= {"static_head_m": TANK_FLOOR - 10, "tank": tank}
    if sc.new_keys:
        system["inlet_head_m"] = 10
    pumps = [
        {"id": f"P{at + 1}", "model": "m", "motor_kw": 37, "motor_efficiency": 0.94} | drive
        for at in range(len(sc.off_sheet))
    ]
    return {
        "format": 1,
        "name": "site",
        "system": system,
        "pump_models": {"m": MODEL},
        "pumps": pumps,
        "control": control,
    }


def signals(plc):
    """The PLC's registers, in the units of the signals' names. A pressure register counts 0.01 bar, or 1 kPa."""
    sc, words = plc.sc, [word - 0x10000 * (word >= 0x8000) for word in plc.inputs]
    found = dict(
        zip(
            ("plc.permit", "plc.owner", "station.flow_m3h", "station.discharge_pressure_kpa"),
            words,
            strict=False,
        )
    )
    if sc.kind != "well":
        found["station.suction_pressure_kpa"] = words[4]
    if sc.kind != "network":
        found["station.level_m" if sc.kind == "well" else "station.tank_level_m"] = words[5] / 100
    if sc.new_keys:
        found["plc.heartbeat"] = words[6]
    for at in range(len(sc.off_sheet)):
        running, fault, remote, hertz, power = words[10 + 5 * at : 15 + 5 * at]
        own = {"running": running, "fault": fault, "remote": remote, "power_kw": power / 10}
        own |= {"run_request": plc.holding[10 + 2 * at]} | (
            {} if sc.kind == "well" else {"frequency_hz": hertz / 10}
        )
        found |= {f"P{at + 1}.{what}": value for what, value in own.items()}
    return {name: value for name, value in found.items() if name.partition(".")[2] not in sc.without}


def write(plc, name, value):
    owner, _, what = name.partition(".")
    if owner == "agent":
        plc.write(("id", "heartbeat").index(what), round(value))
    elif what == "run_request":
        plc.write(8 + 2 * int(owner[1:]), round(value))
    else:
        plc.write(9 + 2 * int(owner[1:]), round(100 * value))


def play(name, seed=1, answer=None):
    """`answer` takes a line's time and signals, and gives the agent's line. The seed sets noise and polling phase."""
    sc = SCENARIOS[name]
    answer = answer or LockStep(stations.build(station_file(sc))).answer
    plc, rows, alarms, decisions = Plc(sc, seed), [], {}, []
    plant, per_s = plc.plant, round(1 / SCAN)
    for scan in range(-WATCHES_S * per_s, sc.seconds * per_s):
        if scan == 0:
            starts = sum(pump.starts for pump in plant.pumps)
        if scan >= 0:
            plant.t, plc.key = scan * SCAN, True
        plc.advance()
        if scan % per_s == 3 * seed % per_s:
            line = answer(EPOCH + scan // per_s, signals(plc))
            for signal, value in line["writes"].items():
                write(plc, signal, value)
            alarms = {alarm["id"]: alarm for alarm in line["alarms"]} | alarms
            decisions += line["decisions"]
        if scan >= 0 and scan % 5 == 0:
            held = plant.heads[3] - GROUND if sc.kind == "network" else plant.level
            rows.append((plant.t, plc.owner != 0, plant.heads[0], held))
    times, owned, header, held = zip(*rows, strict=True)
    return {
        "low": round(min(held), 2),
        "high": round(max(held), 2),
        "last_swing": round(max(header[-80:]) - min(header[-80:]), 2),
        "starts": sum(pump.starts for pump in plant.pumps) - starts,
        "took_s": times[owned.index(True)] if any(owned) else math.inf,
        "hand_backs": sum(before and not after for before, after in pairwise(owned)),
        "unsafe": plc.unsafe[:3],
        "alarms": sorted({alarm["code"] for alarm in alarms.values()}),
        "messages": [each["message"] for each in (*alarms.values(), *decisions)],
    }


def failed(name, got):
    """The criteria that a run missed."""
    sc = SCENARIOS[name]
    unharmed = name == "distress" and not got["hand_backs"]  # It stayed above the PLC's pressure switch.
    criteria = {
        "took_s": got["took_s"] < 30,
        "hand_backs": got["hand_backs"] <= sc.hand_backs,
        "low": got["low"] >= sc.band[0],
        "high": got["high"] <= sc.band[1],
        "starts": got["starts"] <= sc.starts,
        "last_swing": sc.kind != "network" or sc.hand_backs or got["last_swing"] <= 1.5,
        "unsafe": not got["unsafe"],
        "alarms": got["alarms"] or unharmed if sc.alarms == ANY else set(got["alarms"]) <= set(sc.alarms),
    }
    return [key for key, held in criteria.items() if not held]
