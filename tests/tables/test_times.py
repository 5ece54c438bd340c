from datetime import datetime

import pytest

from pumpwarden.errors import InputError
from tests.tables.reading import ROME, at, read


def log_of(stamps, header="time"):
    return f"{header};q\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-03-13 14:05", "2024-03-13T14:05:00.000", "2024/3/13 14:05", "20240313140500"),
        *("2024-03-13T13:05:00Z", "2024-03-13 08:35-04:30", "2024-03-13 16:05 +0300", "2024-03-13 15:05 EET"),
        *("13/03/2024 14:05", "3/13/2024 2:05:00 PM", "13.03.24 14:05", "13.3.2024 14.05"),
        *("13-Mar-24 14:05", "March 13, 2024 2:05 pm", "13 марта 2024 г. 14:05"),
        *("45364.58681", "45364,5868055556", "1710335100", "1710335100000", "1710335100000000000"),
    ],
)
def test_spellings(save, stamp):
    assert read(save(log_of([stamp])))[0] == [at("2024-03-13T13:05Z")]


def test_the_ends_of_a_day(save):
    stamps = ["1/13/2024 12:00 AM", "1/13/2024 12:00 PM", "1/13/2024 24:00"]
    expected = [at("2024-01-12T23:00Z"), at("2024-01-13T11:00Z"), at("2024-01-13T23:00Z")]
    assert read(save(log_of(stamps)))[0] == expected


@pytest.mark.parametrize("header", ["Date;Time", "Дата;Время"])
def test_date_and_time_in_two_columns(save, header):
    assert read(save(log_of(["13.03.2024;14:05:30"], header)))[0] == [at("2024-03-13T13:05:30Z")]


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    ("header", "stamps", "first"),
    [
        ("time", ["01/02/2024"] * 9 + ["13/02/2024"], "2024-02-01"),
        ("time", ["01/02/2024"] * 9 + ["01/13/2024"], "2024-01-02"),
        ("when (MM/DD/YYYY)", ["01/02/2024"], "2024-01-02"),
        ("when (MM/DD/YYYY)", ["01/02/2024", "13/02/2024"], "2024-02-01"),
        ("time", ["01.02.2024"], "2024-02-01"),
        ("time", ["01/02/2024 00:00", "01/02/2024 12:00", "02/02/2024 00:00"], "2024-02-01"),
        ("time", ["24-02-01 00:00", "24-02-01 12:00", "24-02-02 00:00"], "2024-02-01"),
    ],
)
def test_the_file_shows_its_date_order(save, header, stamps, first):
    assert read(save(log_of(stamps, header)))[0][0] == at(f"{first}T00:00+01:00")


def test_an_unclear_date_order_is_not_guessed(save):
    path = save(log_of(["01/01/2024", "01/02/2024", "01/03/2024"]))
    with pytest.raises(InputError, match=r":3: .*'01/02/2024'.*--date-order dmy or mdy"):
        read(path)
    assert read(path, date_order="mdy")[0][1] == at("2024-01-02T00:00+01:00")
    assert read(path, date_order="dmy")[0][1] == at("2024-02-01T00:00+01:00")


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize("start", ["2022-03-26T22:00Z", "2022-10-29T22:00Z"])
@pytest.mark.parametrize(
    "arrange",
    [list, reversed, sorted, lambda rows: rows + rows, lambda rows: [row for row in rows for _ in "ab"]],
    ids=["ordered", "reversed", "sorted as text", "twice over", "each row twice"],
)
def test_local_time_across_the_clock_changes(save, start, step_s, arrange):
    times = [at(start) + n * step_s for n in range(6 * 3600 // step_s)]
    rows = [f"{datetime.fromtimestamp(time, ROME):%Y-%m-%d %H:%M},{n:02}\n" for n, time in enumerate(times)]
    assert read(save("time,q\n" + "".join(arrange(rows))))[:2] == (times, [[n] for n in range(len(times))])


def test_a_time_that_the_clocks_skip_is_reported(save):
    _, values, notes = read(save(log_of(["2022-03-27 01:30", "2022-03-27 02:30", "2022-03-27 03:30"])))
    assert values == [[0], [2]]
    assert "the clocks of Europe/Rome skip that time (line 3)" in notes


def test_an_export_that_begins_in_the_second_pass(save):
    times, _, notes = read(save(log_of(["2022-10-30 02:30", "2022-10-30 03:00"])))
    assert times == [at("2022-10-30T01:30Z"), at("2022-10-30T02:00Z")]
    assert "read as its second pass (line 2)" in notes


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time_utc", "2024-07-13 12:00"),
        ("Time (UTC+02:00)", "2024-07-13 14:00"),
        ("time GMT-5", "2024-07-13 07:00"),
        ("Time (EET/EEST)", "2024-07-13 15:00"),
        ("faucet time", "2024-07-13 14:00"),
        ("HourDK;HourUTC", "2024-07-13 14:00;2024-07-13 12:00"),
        ("Period end;Period start", "2024-07-13 15:00;2024-07-13 14:00"),
        ("Datum;von;Zeitzone von", "13.07.2024;12:00;UTC"),
    ],
)
def test_the_header_names_the_zone_and_the_start_of_a_period(save, header, cells):
    assert read(save(f"{header};q\n{cells};1\n"))[0] == [at("2024-07-13T12:00Z")]
