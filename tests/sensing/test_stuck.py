"""The check for stuck signals and the weighing of causes, on short traces that are made from the data sheets."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwarden.cycle import Cycle
from pumpwarden.sensing.stuck import Expected, StuckCheck
from pumpwarden.sensing.track import Track
from pumpwarden.sensing.validity import Validator
from pumpwarden.station.signals import FLOW, LEVEL, Reading, Snapshot
from tests.support import stations

TOWN, WELL = stations.station(), stations.station("sewage-3")
HEAD, PUMP = "station.head_m", TOWN.by_id["P1"]


class Trace:
    """P1 of the town gives a flow at a head. Its flow meter is damped by 10 s, and its registers are coarse."""

    def __init__(self, without=()):
        self.cycle, self.second, self.metered_m3h, self.without = Cycle(TOWN), 0, None, without
        self.messages = []

    def run(self, seconds, flows_m3h, heads_m, shown=None):
        """Each of the two is its value at the start and at the end. `shown` replaces readings."""
        for flow_m3h, head_m in zip(
            np.linspace(*flows_m3h, seconds), np.linspace(*heads_m, seconds), strict=True
        ):
            speed, before_m3h = PUMP.speed_for(flow_m3h, head_m), self.metered_m3h or flow_m3h
            self.metered_m3h, self.second = before_m3h + (flow_m3h - before_m3h) / 10, self.second + 1
            values = {f"{name}.running": name == "P1" for name in TOWN.by_id}
            values |= {f"{name}.power_kw": 0.0 for name in TOWN.by_id}
            values |= {
                FLOW: round(self.metered_m3h),
                HEAD: round(head_m, 1),
                "P1.frequency_hz": round(50 * speed, 1),
            }
            values |= {"P1.power_kw": round(PUMP.input_power_kw(flow_m3h, speed), 1)} | (shown or {})
            readings = {
                name: Reading(float(value), "good", self.second)
                for name, value in values.items()
                if not name.endswith(self.without)
            }
            outcome = self.cycle.step(Snapshot(self.second, self.second, readings))
            raised = (change.alarm for change in outcome.alarm_changes if change.what == "raised")
            self.messages += [alarm.to_json(TOWN.timezone, "en")["message"] for alarm in raised]
        return {
            name: reading.quality
            for name, reading in outcome.snapshot.readings.items()
            if reading.quality != "good"
        }


@given(st.lists(st.tuples(st.floats(-1, 1), st.floats(0, 2), st.floats(0, 2), st.floats(0, 1)), max_size=60))
def test_predictions_that_allow_a_constant_value_never_make_it_stuck(steps):
    check, track, offset = StuckCheck(), Track(5.0, 0.0, 0.1), 0.0
    for change, below, above, doubt in steps:
        offset += change
        bounds = (-offset - below - 1e-9, -offset + above + 1e-9)
        assert not check.is_stuck(
            60.0, track, Expected(LEVEL, "any", *bounds, change - doubt, change + doubt)
        )


def test_one_reading_is_never_enough():
    check, track = StuckCheck(), Track(5.0, 0.0, 0.1)
    verdicts = [check.is_stuck(600.0, track, Expected(LEVEL, "any", low, low + 1)) for low in (0, 9, 9)]
    assert verdicts == [False, False, True]


@pytest.mark.parametrize("without", [(), (FLOW,), ("power_kw",), (FLOW, "power_kw")])
@pytest.mark.parametrize("flows_m3h", [(380, 180), (180, 380)], ids=["eases", "grows"])
@pytest.mark.parametrize("seconds", [60, 300])
def test_a_gauge_that_is_held_still_while_demand_moves_is_good(without, flows_m3h, seconds):
    trace = Trace(without)
    trace.run(60, flows_m3h[:1] * 2, (30, 30))
    assert trace.run(seconds, flows_m3h, (30, 30)) == trace.run(60, flows_m3h[1:] * 2, (30, 30)) == {}
    assert trace.messages == []


def test_a_speed_in_whole_hertz_that_ticks_over_is_no_reason_for_the_gauge_to_move():
    trace, hertz = Trace(), math.floor(50 * PUMP.speed_for(300, 30))
    for shown_hz in (hertz, hertz + 1, hertz):
        assert trace.run(70, (300, 300), (30, 30), {"P1.frequency_hz": shown_hz}) == {}
    assert trace.messages == []


@pytest.mark.parametrize(("count_m3h", "stuck"), [(10, False), (0.1, True)])
def test_a_well_is_judged_by_its_flow_only_as_finely_as_the_meter_counts(count_m3h, stuck):
    """There is no gauge. Ten m³/h more at the same speed mean a level half a metre higher, if they are real."""
    cycle, qualities = Cycle(WELL), set()
    for second in range(420):
        flow_m3h = 200 + count_m3h * round(np.interp(second, (100, 200), (0, 10)) / count_m3h)
        values = {f"{name}.running": name == "P1" for name in WELL.by_id}
        values |= {FLOW: flow_m3h, LEVEL: 2.0, "P1.frequency_hz": 47.0 + 0.1 * (second < 5)}
        readings = {name: Reading(float(value), "good", second) for name, value in values.items()}
        qualities.add(cycle.step(Snapshot(second, second, readings)).snapshot.readings[LEVEL].quality)
    assert ("frozen" in qualities) == stuck


@pytest.mark.parametrize("without", [(), (FLOW,)], ids=["by flow", "by power"])
def test_a_gauge_that_does_not_follow_the_pumps_is_frozen(without):
    trace = Trace(without)
    trace.run(60, (300, 300), (30, 30))
    trace.run(40, (300, 285), (30, 27), {HEAD: 30})
    assert trace.run(30, (285, 285), (27, 27), {HEAD: 30}) == {HEAD: "frozen"}
    assert trace.messages == [f"Signals of town-35k cannot be trusted: {HEAD} (frozen)."]
    assert trace.run(3, (285, 285), (27, 27)) == {}


@pytest.mark.parametrize(
    ("flow_m3h", "head_m", "shown", "stuck"), [(220, 30, {HEAD: 30}, HEAD), (300, 33, {FLOW: 300}, FLOW)]
)
def test_where_flow_and_head_both_rest_the_alarm_names_both_until_one_moves(flow_m3h, head_m, shown, stuck):
    trace, both = Trace(), {FLOW: 300, HEAD: 30}
    trace.run(60, (300, 300), (30, 30))
    assert trace.run(70, (300, 300), (30, 35), both) == {FLOW: "uncertain", HEAD: "uncertain"}
    assert trace.messages == [
        f"One of these signals is stuck, and the readings do not show which: {FLOW}, {HEAD}."
    ]
    assert [alarm.priority for alarm in trace.cycle.book.alarms] == ["high"]
    assert trace.run(30, (flow_m3h, flow_m3h), (head_m, head_m), shown) == {stuck: "frozen"}


@pytest.mark.parametrize(
    ("shown", "without", "words"),
    [
        ({FLOW: 620}, (), "The flow meter's 620 m³/h contradicts"),
        ({HEAD: 43}, (), "The head of 43.0 m contradicts"),
        ({FLOW: 620}, ("power_kw",), "Flow, head and speeds contradict"),
    ],
)
def test_power_tells_which_of_flow_and_head_is_wrong(shown, without, words):
    trace = Trace(without)
    trace.run(20, (300, 300), (30, 30), shown)
    assert [message[: len(words)] for message in trace.messages] == [words]


def well_at_rest(level_m, switches, rows=20):
    """A log with a row a minute. Gives how many of its levels are frozen."""
    running = np.arange(rows * (switches + 1)) // rows % 2
    levels_m = np.full((len(running), 1), level_m)
    return (
        Validator(WELL).check_rows([LEVEL], 60.0 * np.arange(len(running)), levels_m, running)["frozen"].sum()
    )


def test_in_a_log_too_a_well_must_answer_its_pumps_unless_it_overflows():
    brim_m = WELL.well.max_level_m
    assert [well_at_rest(2.0, 0), well_at_rest(2.0, 1)] == [0, 40]
    assert [well_at_rest(brim_m, 2), well_at_rest(brim_m, 7)] == [0, 160]


def test_a_wells_usual_inflow_from_an_earlier_release_is_kept():
    cycle, time = Cycle(WELL), 1_700_000_000.0
    inflow = {"rise_m_s": 1e-3, "usual_m_s": [[hour, (hour + 1) * 1e-4] for hour in range(24)]}
    assert cycle.sensing.restore({"condemned": {HEAD: ["frozen", 16.0, 0.25]}, "inflow": inflow}) == []
    values = {LEVEL: 2.0, HEAD: 16.1} | {f"{name}.running": 0.0 for name in WELL.by_id}
    outcome = cycle.step(
        Snapshot(time, 0.0, {name: Reading(value, "good", time) for name, value in values.items()})
    )
    hourly_m3h = cycle.sensing.demand.hourly_m3h
    assert sorted(hourly_m3h) == list(range(math.floor(time / 3600) - 24, math.floor(time / 3600)))
    assert all(
        flow_m3h == pytest.approx((hour % 24 + 1) * 0.36 * 20) for hour, flow_m3h in hourly_m3h.items()
    )
    assert outcome.snapshot.readings[HEAD].quality == "frozen"
