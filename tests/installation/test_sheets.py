"""Trimmed and corrected data sheets, and the summary of a station."""

import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pumpwarden.errors import InputError
from pumpwarden.regimes.design import design_findings
from pumpwarden.station.datasheet import build_curves
from pumpwarden.station.pumps import PumpModelSpec
from pumpwarden.study.installation.summary import installation_summary
from pumpwarden.study.installation.trim import ratio_for_duty, trimmed
from tests.support.stations import build, data, station

BY_POWER = PumpModelSpec(
    head_m={"polynomial": [70, 0.02, -0.0003]},
    shaft_power_kw={"polynomial": [22, 0.1]},
    working_zone_m3h=(100, 300),
)
SPECS = [BY_POWER, *(next(iter(station(n).file.pump_models.values())) for n in ("town-35k", "sewage-3"))]


@given(
    st.sampled_from(SPECS),
    st.floats(0.6, 1),
    st.floats(140, 280),
    st.sampled_from([("ksb", 2), ("halko", 1)]),
)
def test_a_trim_follows_its_law_and_is_found_again_from_the_duty(spec, ratio, flow, case):
    law, exponent = case
    full, cut = build_curves(spec), build_curves(trimmed(spec, ratio, law))
    moved = flow * ratio**exponent
    assert cut.head(moved) == pytest.approx(full.head(flow) * ratio**2)
    assert cut.shaft_power_kw(moved, 1) == pytest.approx(
        full.shaft_power_kw(flow, 1) * ratio ** (exponent + 2)
    )
    assert cut.npsh_required_m(flow, 1) == full.npsh_required_m(flow, 1)
    assert ratio_for_duty(spec, moved, cut.head(moved), law) == pytest.approx(ratio, abs=1e-6)


def test_no_trim_raises_a_curve_or_cuts_a_propeller():
    axial = BY_POWER.model_copy(update={"type": "axial"})
    assert ratio_for_duty(BY_POWER, 200, 63) is None
    assert ratio_for_duty(BY_POWER, 900, 1) is None
    assert ratio_for_duty(axial, 200, 50) is None
    with pytest.raises(InputError, match="axial"):
        trimmed(axial, 0.9)


@pytest.mark.parametrize("example", ["town-35k", "sewage-3", "boreholes-2"])
@pytest.mark.parametrize(
    "command",
    [
        "trim --ratio 0.9",
        "trim --ratio 0.9 --law halko",
        "viscous --flow-factor 0.9 --head-factor 0.99 --efficiency-factor 0.7 --density 900",
        "solids --concentration 5 --grain 0.5 --rpm 2900",
    ],
)
def test_the_station_file_accepts_what_is_printed(run, example, command):
    content = data(example)
    old = content["pumps"][0]["model"]
    pasted = yaml.safe_load(run(command, example, "--model", old).out)
    (name,) = pasted["pump_models"]
    changed = build(data(example, **pasted, pumps={0: {"model": name}})).pumps[0]
    before = build(content).pumps[0]
    flow = changed.curves.best_m3h
    assert 0.6 < changed.head_at(flow, 1) / before.head_at(flow, 1) < 1


def test_solids_raise_power_with_density(calc):
    found = calc("solids sewage-3 --concentration 10 --grain 1 --rpm 1450")
    pumps = {0: {"model": "channel-150-solids"}}
    laden = station("sewage-3", fluid=found["fluid"], pump_models=found["pump_models"], pumps=pumps)
    ratio = laden.pumps[0].shaft_power_kw(200, 1) / laden.pumps[1].curves.shaft_power_kw(200, 1)
    assert ratio == pytest.approx(0.1 * 2.65 + 0.9 * 0.9982, rel=1e-3)


def test_the_summary_names_the_key_behind_each_unknown():
    model = installation_summary(station())["models"][1]
    assert model["pumps"] == ["P2", "P3"]
    assert model["missing"]["specific_speed"] == "pump_models.D125-400V-a.nominal_speed_rpm"
    assert model["missing"]["npsh_available_m"] == "system.suction"
    unknown = {key for key, value in model.items() if value is None}
    assert unknown == {*model["missing"], "sump_volume_m3", "sump_volume_needed_m3"}


def test_the_summary_agrees_with_the_design_check():
    small = station("sewage-3", system={"area_m2": 2})
    (model,) = installation_summary(small)["models"]
    (message,) = [finding.message for finding in design_findings(small) if finding.code == "sump_volume"]
    assert f"holds {model['sump_volume_m3']:.1f} m³" in message
    assert f"need {model['sump_volume_needed_m3']:.1f} m³" in message
    assert model["submergence_m"] == pytest.approx(0.4 + 0.2 * 3.6 + 0.3)


def test_a_pump_that_lifts_nothing_has_no_margin():
    summary = installation_summary(station("sewage-3", system={"outlet_level_m": 60}))
    (model,) = json.loads(json.dumps(summary, allow_nan=False))["models"]
    for key in ("npsh_margin_m", "submergence_needed_m", "sump_volume_needed_m3"):
        assert model[key] is None
        assert "static head" in model["missing"][key]
