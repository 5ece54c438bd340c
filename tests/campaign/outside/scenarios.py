"""The scenarios of the outside plant, each with the criteria that it is judged by."""

import math
from dataclasses import dataclass


@dataclass
class Scenario:
    about: str
    demand: tuple = ((0, 150),)  # (time, flow) corners; a well's inflow
    suction: tuple = ((0, 10),)
    seconds: int = 300
    kind: str = "network"  # or tank, well
    level: float = 0.0  # of the tank or well at the start
    plc_head: float = 48.0  # the discharge pressure that the PLC holds; the agent's curve is 40 + S Q^2
    off_sheet: tuple = (0.96, 0.93, 1.03)  # each pump's head against its data sheet
    vessel: float = 0.004  # m3 taken up for each metre of head: some 250 L of air
    noise: float = 1.0
    damping: float = 8.0  # of the magmeter
    refresh: float = 1.0  # of the PLC's input registers
    ramp: float = 15.0  # 0 to 50 Hz
    start_delay: float = 3.0
    without: tuple = ()  # signals that the station lacks
    low_switch: float = 30.0  # the PLC's LowPressureSwitch
    trip_at: float = math.inf
    freeze_at: float = math.inf
    stop_at: float = math.inf  # the PLC goes to STOP, and still serves its last values
    new_keys: bool = False  # the file gives the usual inlet head and the PLC's heartbeat
    band: tuple = (22, 36)  # criteria: the town's pressure, or the level
    starts: int = 0
    hand_backs: int = 0
    alarms: tuple = ()  # those that are justified; ANY means that one is owed, whatever its code


ANY = ("any",)
HYDRANT = {
    "demand": ((120, 150), (130, 290), (250, 290), (265, 150)),
    "seconds": 400,
    "starts": 1,
    "band": (15, 42),
}
DAY = {"demand": ((60, 150), (200, 330), (280, 330), (420, 150)), "seconds": 480, "starts": 1}
TANK = {"kind": "tank", "band": (0.5, 4.9), "starts": 1}
WELL = {
    "kind": "well",
    "level": 1.8,
    "seconds": 480,
    "off_sheet": (0.95, 0.97),
    "vessel": 0,
    "ramp": 6,
    "start_delay": 1,
    "starts": 2,
}
SCENARIOS = {
    "takeover": Scenario("the PLC holds 7 m more than the agent's curve"),
    "steady": Scenario("quiet instruments, whose registers stand still", noise=0.2, seconds=480),
    "morning": Scenario(
        "demand doubles and falls back; slow registers and drives", refresh=2, ramp=20, **DAY
    ),
    "hydrant": Scenario("a hydrant opens in 10 s, and closes in 15 s", **HYDRANT),
    "vessel": Scenario(
        "the hydrant, with a 3 m3 vessel and a slower meter", vessel=0.05, damping=10, **HYDRANT
    ),
    "suction": Scenario(
        "the inlet pressure falls by 6 m, then rises by 11 m",
        seconds=360,
        new_keys=True,
        starts=1,
        band=(22.5, 33),
        suction=((90, 10), (130, 4), (200, 4), (270, 15)),
    ),
    "no_flow_meter": Scenario("the morning with no flow meter", without=("flow_m3h",), **DAY),
    "no_power_meter": Scenario("the morning with no power readings", without=("power_kw",), **DAY),
    "night": Scenario(
        "demand falls below the magmeter's cut-off",
        demand=((40, 90), (120, 8)),
        seconds=480,
        vessel=0.02,
        starts=2,
        alarms=("outside_limits",),
    ),
    "trip": Scenario("the duty pump trips", trip_at=120, starts=1, band=(0, 36), alarms=("pump_tripped",)),
    "frozen": Scenario(
        "the one transmitter, shared with the PLC, sticks; then demand falls",
        freeze_at=100,
        demand=((120, 220), (200, 80)),
        seconds=420,
        hand_backs=1,
        starts=1,
        band=(22, 45),
        alarms=ANY,
    ),
    "quiet_inlet": Scenario(
        "the inlet pressure moves, then rests on one count",
        noise=0.2,
        band=(18, 36),
        starts=1,
        suction=((90, 10), (130, 6)),
        demand=((120, 150), (200, 180)),
    ),
    "distress": Scenario(
        "the PLC's low-pressure switch lies above the agent's curve",
        low_switch=43,
        seconds=480,
        hand_backs=1,
        alarms=ANY,
    ),
    "plc_stop": Scenario("the PLC stops scanning", stop_at=100, seconds=130, new_keys=True, alarms=ANY),
    "tank_low": Scenario(
        "a floating tank is just above its reserve", level=1.05, **TANK | {"band": (0.97, 4.9)}
    ),
    "tank_spill": Scenario(
        "the tank is nearly full, and the inlet is 1 m up",
        level=4.4,
        suction=((0, 11),),
        demand=((0, 60),),
        seconds=480,
        **TANK,
    ),
    "sewage": Scenario("a wet well with two fixed pumps", demand=((0, 110),), band=(0.8, 2.3), **WELL),
    "slow_start": Scenario(
        "the fixed pumps ramp up in 20 s", demand=((0, 110),), band=(0.8, 2.3), **WELL | {"ramp": 20}
    ),
    "storm": Scenario(
        "the wet well takes more than one pump lifts",
        band=(0.8, 3.0),
        demand=((30, 110), (90, 330), (260, 330), (300, 80)),
        **WELL,
    ),
}
