"""The arbiter's timers and ranks, on evidence that is written out by hand."""

import pytest

from pumpwarden.health.arbiter import Arbiter
from pumpwarden.health.condition import Estimate
from pumpwarden.health.evidence import Finding, Indication, PumpEvidence
from pumpwarden.health.tolerance import AsFound, tolerance_of
from tests.support import stations

HOUR = 3600
TOWN = stations.station()
TOLERANCE = tolerance_of(TOWN, TOWN.pumps[0])


def worn(ground, code="degradation", pump="P1"):
    return Finding(code, pump, {"ground": ground, "cause": "leakage"})


def published(**findings):
    arbiter = Arbiter()
    for method, found in findings.items():
        arbiter.accept(method, found)
    return arbiter


@pytest.mark.parametrize("method", ["flow_meter", "power"])
def test_a_finding_must_last_half_a_day_and_ends_after_three_days_without_its_cause(method):
    arbiter, found = Arbiter(), worn("baseline")
    # The hour, whether the loss is seen, and whether the finding then stands.
    script = [(0, 1, 0), (11, 0, 0), (12, 1, 0), (23, 1, 0), (24, 1, 1), (25, 0, 1), (96, 0, 1), (97, 0, 0)]
    for hour, seen, stands in script:
        arbiter.weigh(method, hour * HOUR, [Indication("degradation", "P1", found if seen else None)])
        arbiter.rank()
        assert arbiter.findings == [found] * stands, hour
        assert arbiter.suspects("P1") == (method == "flow_meter" and seen and not stands)


def test_the_strongest_method_speaks_for_each_pump():
    metered, other = worn("efficiency_below", "degradation_severe"), worn("power", pump="P2")
    arbiter = published(power=[worn("power"), other], pump_test=[worn("tests")], flow_meter=[metered])
    assert arbiter.findings == [metered, other]
    assert [arbiter.verdict(name, {}, TOLERANCE).report["status"] for name in ("P1", "P2", "P3")] == [
        "take_out",
        "warning",
        "not_enough_evidence",
    ]


def test_a_blocked_main_explains_a_change_of_power():
    blocked = Finding("main_blocked", None, {})
    assert published(power=[worn("power")], fill_and_draw=[blocked]).findings == [blocked]


def test_the_monthly_review_speaks_only_of_a_pump_that_no_other_method_finds_worn():
    reviews = [Finding("degradation_review", name, {"ground": "monthly_drop"}) for name in ("P1", "P2")]
    arbiter = published(review=reviews, power=[worn("power")])
    assert arbiter.findings == [worn("power"), reviews[1]]
    report = arbiter.verdict("P2", {}, TOLERANCE).report
    assert (report["status"], report["cause"], report["change"]["verdict"]) == ("warning", None, "worn")


def test_each_figure_of_a_verdict_comes_from_the_best_method_that_has_it():
    evidence = {
        "power": PumpEvidence(AsFound(power_pct=2.0), 1.0, power_pct=1.5, more_energy_pct=Estimate(25, 1)),
        "fill_and_draw": PumpEvidence(AsFound(-1.0, -0.5), 2.0, flow_pct=-0.7),
    }
    report, baseline_at, wasted_share = Arbiter().verdict("P1", evidence, TOLERANCE)
    assert (report["status"], baseline_at, wasted_share) == ("good", 2.0, 0.2)
    assert (report["as_found"]["flow_pct"], report["as_found"]["power_pct"]) == (-1.0, 2.0)
    assert [report["change"][key] for key in ("by", "flow_pct", "power_pct")] == ["fill_and_draw", -0.7, 1.5]
    del evidence["fill_and_draw"]  # With power alone, a pump may leak unseen.
    assert Arbiter().verdict("P1", evidence, TOLERANCE).report["status"] == "not_enough_evidence"
