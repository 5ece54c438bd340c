from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks import forecast as battle
from tests.support.needs import shared

ROME = ZoneInfo("Europe/Rome")
HOLIDAYS = ((4, 21), (4, 25), (5, 1))


def flow(moment):
    """Workdays peak at seven, and days off at ten."""
    off = moment.weekday() >= 5 or (moment.month, moment.day) in HOLIDAYS
    return 100 + 80 * (moment.hour == (10 if off else 7))


def history(tmp_path, days, until, noise=0.0, step_s=3600, missing=lambda moment: False):
    end, rng, lines = (
        datetime.fromisoformat(until).replace(tzinfo=ROME),
        np.random.default_rng(0),
        ["time,flow_m3h"],
    )
    for time in range(int((end - timedelta(days)).timestamp()), int(end.timestamp()) + 86_400, step_s):
        moment = datetime.fromtimestamp(time, ROME)
        value = 9999 if moment >= end else flow(moment) + rng.normal(0, noise)
        lines.append(f"{moment.isoformat()},{'' if missing(moment) else value}")
    (path := tmp_path / "flow.csv").write_text("\n".join(lines))
    return path


def ahead(cli, path, start, hours):
    result = cli(
        "forecast", path, "--from", start, "--hours", hours, "--timezone", ROME, "--holidays", "IT", "--json"
    )
    points = result.json["points"]
    return points, np.array(
        [point["flow_m3h"] - flow(datetime.fromisoformat(point["time"])) for point in points]
    )


@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize("start", ["2025-03-28T00:00", "2025-04-23T13:00"], ids=["clock change", "holiday"])
def test_the_pattern_follows_the_clock_and_the_calendar_and_no_later_row_is_used(
    cli, tmp_path, start, step_s
):
    points, errors = ahead(cli, history(tmp_path, 42, start, step_s=step_s), start, 96)
    assert np.abs(errors).max() < 0.1
    assert set(np.diff([datetime.fromisoformat(point["time"]).timestamp() for point in points])) == {3600}


def test_gaps_do_no_harm_and_the_interval_holds_the_noise(cli, tmp_path):
    def missing(moment):
        return moment.day in (3, 4, 5, 17, 18) or moment.hour * moment.day % 11 == 3

    points, errors = ahead(
        cli, history(tmp_path, 60, "2025-02-19", noise=5, missing=missing), "2025-02-19", 48
    )
    assert np.abs(errors).mean() < 3
    assert np.mean([point["high_m3h"] - point["flow_m3h"] for point in points]) == pytest.approx(9.5, abs=1.5)


def test_one_wild_reading_is_left_out(cli, tmp_path):
    path = history(tmp_path, 21, "2025-02-19T00:00")  # The rows from then on read 9999.
    assert np.abs(ahead(cli, path, "2025-02-19T01:00", 24)[1]).max() < 0.1
    assert "1 h with a flow far above" in cli("forecast", path, "--from", "2025-02-19T01:00+01:00").err


def test_a_few_hours_give_a_rough_forecast_that_says_so(cli, tmp_path):
    result = cli(
        "forecast", history(tmp_path, 0.125, "2025-02-19T04:00"), "--from", "2025-02-19T04:00+01:00", "--json"
    )
    assert {(point["flow_m3h"], point["low_m3h"], point["high_m3h"]) for point in result.json["points"]} == {
        (100, 40, 160)
    }
    assert "the interval is a guess" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "tomorrow"], "--from: 'tomorrow' is no time"),
        (["--from", "2020-01-01"], "no row is before --from"),
        (["--from", "2025-02-19", "--holidays", "Narnia"], "--holidays: no holidays are known for 'Narnia'"),
        (["--from", "2025-02-19", "--timezone", "Europe/Rom"], "did you mean 'Europe/Rome'"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, arguments, message):
    result = cli("forecast", history(tmp_path, 2, "2025-02-19"), *arguments)
    assert (result.code, message in result.err) == (2, True)


def test_measured_districts_are_forecast_about_as_well_as_by_the_battles_winner():
    shared("data/districts-inflow.csv")
    first_day, _, other_days, inside = battle.scores(battle.SCORED)
    assert (
        first_day < 1.03 * battle.WINNER[0],
        other_days < battle.WINNER[2],
        0.85 < inside < 0.95,
    ) == (True,) * 3
