"""The monthly report and a pump test's, from a store that the agent's own cycle has filled."""

import re
from datetime import UTC, datetime

import pytest

from pumpwarden.history import measurements
from pumpwarden.history.points import Batch
from pumpwarden.history.store import Store
from pumpwarden.history.writer import HistoryWriter
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.replay.backfill import Backfill
from pumpwarden.replay.log import StationLog
from pumpwarden.runtime.datadir import store_path
from pumpwarden.sensing.measure import measure
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden.tables import TableOptions
from tests.support import stations
from tests.support.loops import START, Watched
from tests.support.wear import DAY_S, WearingPlant
from tests.web.site import PUMP, STATION, marked_up

pytestmark = pytest.mark.slow

CONTENT = marked_up(
    timezone="UTC", economics={"price_per_kwh": 0.2, "currency": "<b>€"}, pump_tests={"duty_s": 60}
)
DECEMBER = datetime(2023, 12, 1, tzinfo=UTC).timestamp()


def fill(folder):
    """32 back-filled days under the PLC, in which P2 wears. Then ten in December with a tenth less power."""
    station = stations.build(CONTENT)
    plant = WearingPlant(station, 3, step_s=1800, offset_points=0, drift=0)
    plant.signals = [name.replace(PUMP, "first") for name in plant.signals]
    plant.run(20).wear("P2", "friction", 4.0)
    mapping = {f"{PUMP}.{what}": f"first.{what}" for what in ("power_kw", "frequency_hz")}
    mapped = stations.build(stations.merged(CONTENT, {"log": {"columns": mapping}}))
    with Store(store_path(folder, STATION), station.file.history) as store:
        log = StationLog(mapped, plant.run(12).save(folder / "log.csv"), TableOptions())
        Backfill(mapped, log, store, float("inf")).fill()
        points, optimum, saved_kwh = [], Optimum(station), 0.0
        for time, *values in plant.run(10).rows[-480:]:
            readings = {
                n.replace("first", PUMP): Reading(v, "good", time)
                for n, v in zip(plant.signals, values, strict=True)
            }
            measured = measure(station, snapshot := Snapshot(time, time, readings))
            saved_kwh, measured.power_kw = saved_kwh + 0.05 * measured.power_kw, 0.9 * measured.power_kw
            assessment = Assessment(station, optimum, measured, [], 0.2)
            points += measurements.assessment_points(snapshot, assessment, {"in_control": 1.0}, 1800)
        store.commit(Batch(points))
        loop = Watched(station, 250, start=START + 60 * DAY_S)
        writer = HistoryWriter(loop.cycle)
        for _ in range(2):
            loop.run(300)
            loop.cycle.request_test(PUMP, "<i>anna")
            while loop.cycle.controller.tests.test:
                loop.run(30, lambda outcome: outcome.tests and store.commit(writer.batch(outcome)))
    return saved_kwh


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    return folder, fill(folder), ("report", stations.save(folder, CONTENT), "--data-dir", folder)


def test_the_month_has_the_saving_the_alarm_and_the_dearest_pump_first(cli, filled):
    _, saved_kwh, command = filled
    month = cli(*command, "--month", "2023-12", "--json").json
    saved = month["savings"]
    # A day that the two share is the agent's.
    assert (saved["verified"], saved["reporting_days"], saved["baseline_days"]) == (True, 11, 31)
    assert saved["saving_kwh"] == pytest.approx(saved_kwh, rel=0.12)
    assert (month["cost"], month["co2_kg"]) == pytest.approx(
        (0.2 * month["energy_kwh"], 0.3406 * month["energy_kwh"])
    )
    assert month["energy_kwh"] == pytest.approx(sum(day["energy_kwh"] for day in month["days"]))
    assert [(alarm["code"], alarm["pump"], alarm["count"]) for alarm in month["alarms"]] == [
        ("degradation", "P2", 1)
    ]
    worst = month["pumps"][0]
    assert (worst["id"], worst["change"], worst["as_found"]) == ("P2", "worn", "within_tolerance")
    assert worst["wear_money_per_month"] > 0


def test_a_month_under_the_plc_says_not_verified_and_an_empty_one_is_refused(cli, filled, tmp_path):
    command = filled[2]
    assert cli(*command, "--month", "2023-11", "--out", tmp_path / "a.html").code == 0
    assert "Not verified:" in (tmp_path / "a.html").read_text()
    assert "nothing of" in cli(*command, "--month", "2022-01").err
    assert "is no month" in cli(*command, "--month", "March").err
    assert "no test of P2 is recorded" in cli(*command, "--test", "P2").err


@pytest.mark.parametrize(
    ("flags", "said"),
    [(("--month", "2023-12"), "Verified: "), (("--test", PUMP), "Within the tolerance of ISO 9906")],
)
def test_a_report_stands_alone_and_names_stay_text(cli, filled, tmp_path, flags, said):
    assert cli(*filled[2], *flags, "--out", tmp_path / "a.html").code == 0
    page = (tmp_path / "a.html").read_text()
    assert said in page
    assert set(re.findall(r"<(script|img|a|b|i)\b", page)) == set()
    assert "&lt;img src=x" in page
    assert page.count('<circle class="measured"') == 6 * (flags[0] == "--test")


@pytest.mark.parametrize(
    ("flags", "said"), [(("--month", "2023-12"), "kWh/kgal"), (("--test", PUMP), "Head, psi")]
)
def test_a_report_in_us_units(cli, filled, tmp_path, flags, said):
    station = stations.save(tmp_path, CONTENT | {"display": {"units": "us", "pressure": "psi"}})
    cli("report", station, "--data-dir", filled[0], *flags, "--out", tmp_path / "a.html")
    assert (said in (page := (tmp_path / "a.html").read_text()), "m³" in page) == (True, False)
