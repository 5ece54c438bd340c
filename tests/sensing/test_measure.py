import pytest

from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.sensing.measure import measure
from pumpwarden.station.signals import Reading, Snapshot
from tests.support import stations

TOWN = stations.station()
# Row 12 of the published table.
ROW = {
    "P1.frequency_hz": 41.25,
    "P1.power_kw": 19.3,
    "P2.power_kw": 32.2,
    "P3.power_kw": 0,
    "station.head_m": 27.72,
    "station.flow_m3h": 515.6,
}


def measured(values, station=TOWN):
    readings = {name: Reading(value, "bad" if value is None else "good", 0) for name, value in values.items()}
    return measure(station, Snapshot(0, 0, readings))


def without(*names):
    return {name: value for name, value in ROW.items() if name not in names}


def test_one_meter_is_shared_among_the_pumps_and_marked_as_an_estimate():
    found = measured(ROW)
    assert [state.flow_m3h for state in found.pumps.values()] == pytest.approx([184.5, 331, 0], abs=1)
    assert [state.flow_estimated for state in found.pumps.values()] == [True, True, False]
    assert sum(state.flow_m3h for state in found.pumps.values()) == pytest.approx(515.6)
    assessment = Assessment(TOWN, Optimum(TOWN), found, ["P1", "P2", "P3"])
    assert assessment.efi == pytest.approx(0.12, abs=0.01)
    assert assessment.pumps["P1"].efficiency_pct == pytest.approx(77.4, abs=0.5)
    assert assessment.optimal_power_kw == pytest.approx(51.6, abs=0.2)


def test_with_no_meter_flow_is_estimated():
    found = measured(without("station.flow_m3h"))
    assert (found.flow_m3h, found.flow_estimated) == (pytest.approx(515.6, abs=2), True)


@pytest.mark.parametrize("signal", ["station.flow_m3h", "station.head_m", "P1.power_kw"])
def test_a_failed_instrument_is_unknown_not_zero_and_not_estimated(signal):
    assert getattr(measured(ROW | {signal: None}), signal.split(".")[1]) is None


def test_head_from_two_gauges_with_height_and_velocity():
    """KSB's example: 200 m³/h, nozzles of 100 and 80 mm, 0.25 m apart in height."""
    gauges = {"height_m": 0.25, "suction_diameter_mm": 100, "discharge_diameter_mm": 80}
    pressures = {
        "station.suction_pressure_kpa": -20,
        "station.discharge_pressure_kpa": 230,
        "station.flow_m3h": 200,
    }
    found = measured(without("station.head_m") | pressures, stations.station(gauges=gauges))
    assert found.head_m == pytest.approx(250 / 9.81 + 0.25 + (11.052**2 - 7.074**2) / 19.62, abs=0.002)
    assert not found.head_estimated


def test_one_gauge_needs_a_level_for_its_suction():
    values = without("station.head_m") | {"station.discharge_pressure_kpa": 294.3}
    assert measured(values).head_m is None
    assert measured(values | {"station.level_m": 2.0}).head_m == pytest.approx(28.0)


def test_head_from_levels_is_an_estimate():
    values = {"station.level_m": 2.0, "station.outlet_level_m": 16.5, "station.flow_m3h": 200}
    found = measured(values, stations.station("sewage-3"))
    assert (found.head_m, found.head_estimated) == (pytest.approx(14.5 + 2.0), True)


def test_power_from_volts_amps_and_power_factor():
    electrical = {"P1.voltage_v": 400, "P1.current_a": 50, "P1.power_factor": 0.85}
    assert measured(without("P1.power_kw") | electrical).pumps["P1"].power_kw == pytest.approx(
        29.445, abs=0.001
    )
