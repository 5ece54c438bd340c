"""Seeded stations on the harsh plant, with every option of it drawn from the range that real sites have."""

import random

from pumpwarden_sim.plant import Plant
from pumpwarden_sim.site import Site
from tests.support import stations

KINDS = ("town-35k", "mixed-4", "random", "sewage-3", "sewage-3, fixed", "boreholes-2")
FIXED = {"drive": "fixed", "converter_efficiency": None, "min_frequency_hz": None}


def content(kind, seed):
    if kind == "random":
        return stations.random_data(seed, 3 + seed % 3, fixed=0.2, bands=0.3)
    example, _, fixed = kind.partition(", ")
    return stations.data(example, pumps=dict.fromkeys(range(3), FIXED) if fixed else {})


def instruments_and_drives(rng):
    return {
        "flow_damping_s": rng.uniform(5, 10),
        "refresh_s": rng.uniform(1, 2),
        "start_delay_s": rng.uniform(3, 6),
        "ramp_s": rng.uniform(15, 30),
        "soft_start_s": rng.choice((0, rng.uniform(15, 30), rng.uniform(15, 30))),
    }


def draw(seed):
    """The kind, the station in control mode, its site, and the noise of its instruments."""
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    data = content(kind, seed)
    network, well = (data["system"]["kind"] == name for name in ("network", "wet_well"))
    lacks = [rng.choice(("flow_m3h", "power_kw"))] * (rng.random() < 0.25)
    lacks += ["plc.heartbeat", "plc.distress"] * (rng.random() < 0.3) + ["run_request"] * (rng.random() < 0.2)
    lacks += ["station.head_m"] * (well and rng.random() < 0.4)
    wrong_curve, inlet = rng.random() < 0.35, network and rng.random() < 0.3
    site = Site(
        **instruments_and_drives(rng),
        missing=tuple(lacks),
        two_gauges=inlet and rng.random() < 0.5,
        slip=rng.choice((0, 0.015)),
        head_errors=tuple(rng.uniform(-0.04, 0.03) for _ in range(5)),  # With slip, down to −7 %.
        resistance_error=wrong_curve * rng.uniform(-0.3, 0.3),
        static_error_m=wrong_curve * rng.uniform(-3, 3) * (0.3 if well else 1),
        inlet_swing_m=inlet * rng.uniform(-6, 6),
        main_m=rng.choice((0, 0, 1500)),
        vessel=rng.random() < 0.5,
        shared_transmitter=rng.random() < 0.3,
        rescue=rng.random() < 0.6,
    )
    changes = {"control": {"mode": "control"}, "system": {"inlet_head_m": 15} if inlet else {}}
    if not well:
        plant = Plant(stations.build(data).file, site)
        peak_m = plant.lift_m + plant.resistance * plant.capacity_m3h() ** 2
        changes["system"]["max_head_m"] = round(1.35 * peak_m + (20 if kind == "boreholes-2" else 0))
        # As in a file from `init`, until somebody has confirmed the system curve.
        changes["control"] |= {"max_below_plc_m": 2} if wrong_curve else {}
    return kind, stations.build(stations.merged(data, changes)), site, rng.choice((0, 0, 0.005))
