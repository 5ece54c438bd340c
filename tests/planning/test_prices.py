"""Price tables as markets publish them, and the price in force at each time."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pumpwarden.errors import InputError
from pumpwarden.planning.prices import Prices, load_prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.tables import TableOptions, read_prices
from tests.support import stations
from tests.support.needs import shared
from tests.support.storage import DAY, HOUR, MONDAY

ENTSO_E = (
    '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
    '"Intraday Price (EUR/MWh)"\n'
)


def at(text):
    return datetime.fromisoformat(text).timestamp()


def read(tmp_path, text, **options):
    (path := tmp_path / "prices.csv").write_text(text, encoding="utf-8")
    return read_prices(path, timezone=ZoneInfo("Asia/Tokyo"), **options)


def entso_e(*rows):
    return ENTSO_E + "".join(
        f'"{mtu}","BZN|{area}","{auction}","{price}","",""\n' for mtu, price, area, auction in rows
    )


def test_entso_e_through_the_autumn_change_with_a_gap_and_a_second_auction(tmp_path):
    periods = [
        ("26/10/2025 01:45:00 - 26/10/2025 02:00:00 (CEST)", "10.5"),
        ("26/10/2025 02:00:00 (CEST) - 26/10/2025 02:15:00 (CEST)", "-3"),
        ("26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)", "n/e"),
        ("26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)", "1234.5"),
        ("26/10/2025 03:00:00 - 26/10/2025 03:15:00", "7"),
    ]
    rows = [
        row
        for mtu, price in periods
        for row in ((mtu, 99, "DE-LU", "Sequence 2"), (mtu, price, "DE-LU", "Sequence 1"))
    ]
    table = read(tmp_path, entso_e(*rows))
    assert (table.times - at("2025-10-25T23:45Z")).tolist() == [0, 900, 3600, 4500, 8100]
    np.testing.assert_allclose(table.per_kwh, [0.0105, -0.003, np.nan, 1.2345, 0.007])
    assert table.currency == "EUR"
    assert any("'n/e'" in line for line in table.notes.lines())


def test_entso_e_with_several_areas_needs_one_named(tmp_path):
    mtu = "01/02/2025 00:00:00 - 01/02/2025 01:00:00"
    text = entso_e((mtu, 1, "SE3", "Without Sequence"), (mtu, 2, "SE4", "Without Sequence"))
    with pytest.raises(InputError, match=r"prices of BZN\|SE3, BZN\|SE4"):
        read(tmp_path, text)
    table = read(tmp_path, text, column="se4")
    assert (table.times.tolist(), table.per_kwh.tolist()) == ([at("2025-02-01T00:00+01:00")], [0.002])


def test_the_older_entso_e_file_through_the_spring_change(tmp_path):
    table = read(
        tmp_path,
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"\n'
        '"27.03.2022 01:00 - 27.03.2022 02:00","20.00","EUR"\n'
        '"27.03.2022 02:00 - 27.03.2022 03:00","",""\n'
        '"27.03.2022 03:00 - 27.03.2022 04:00","30.00","EUR"\n',
    )
    assert ((table.times - at("2022-03-27T00:00Z")).tolist(), table.per_kwh.tolist()) == (
        [0, HOUR],
        [0.02, 0.03],
    )


def test_nord_pool_whose_cet_has_summer_time(tmp_path):
    text = "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)\n" + "".join(
        f"26.10.2025 {hour:02}:00:00;26.10.2025 {hour + 1:02}:00:00;{price};5\n"
        for hour, price in ((1, "1,5"), (2, "-2,25"), (2, "3"), (3, "4"))
    )
    with pytest.raises(InputError, match="several columns may hold the price"):
        read(tmp_path, text)
    table = read(tmp_path, text, column="SE3")
    assert (table.times - at("2025-10-25T23:00Z")).tolist() == [0, HOUR, 2 * HOUR, 3 * HOUR]
    assert table.per_kwh.tolist() == pytest.approx([0.0015, -0.00225, 0.003, 0.004])


@pytest.mark.parametrize(
    ("header", "per_kwh", "currency"),
    [
        ("price_per_kwh", 50, None),
        ("price_eur_mwh", 0.05, "EUR"),
        ("price_usd_per_kwh", 50, "USD"),
        ("Price (ct/kWh)", 0.5, None),
        ("Preis [€/MWh]", 0.05, "EUR"),
        ("Spot (öre/kWh)", 0.5, None),
        ("PRICE PER MWH", 0.05, None),
        ("Tariff ($/kWh)", 50, None),
    ],
)
def test_the_unit_is_read_from_the_header(tmp_path, header, per_kwh, currency):
    table = read(tmp_path, f"time,{header}\n2025-01-01T00:00Z,50\n")
    assert (table.per_kwh.tolist(), table.currency) == ([pytest.approx(per_kwh)], currency)


@pytest.mark.parametrize(
    "header", ["price", "Price (EUR)", "Price (groats/kWh)", "Price (EUR/GWh)", "Energy (kWh)"]
)
def test_a_unit_is_never_guessed(tmp_path, header):
    with pytest.raises(InputError, match=r"prices\.csv:1: .*no known unit of price"):
        read(tmp_path, f"time,{header}\n2025-01-01T00:00Z,50\n2025-01-01T01:00Z,60\n")


def test_prices_in_a_spreadsheets_money_formats(tmp_path):
    cells = ["€81,25", "81,25 €", "-€ 4,50", "€-4,5", "(4,50 €)", "4,50-", "EUR 1.204,50", "$4,50", "(-4,50)"]
    rows = "".join(f"2025-01-13 {hour:02}:00;{cell}\n" for hour, cell in enumerate(cells))
    per_mwh = 1000 * read(tmp_path, "time;price_eur_mwh\n" + rows).per_kwh
    assert per_mwh == pytest.approx(
        [81.25, 81.25, -4.5, -4.5, -4.5, -4.5, 1204.5, np.nan, np.nan], nan_ok=True
    )
    with pytest.raises(InputError, match="no usable number"):
        read(tmp_path, "time;Price (ct/kWh)\n2025-01-13 00:00;€0,12\n")


def test_another_currency_is_refused_and_an_unlikely_price_noted(tmp_path):
    (path := tmp_path / "p.csv").write_text("time,price_eur_kwh\n2025-01-01T00:00Z,50\n")
    with pytest.raises(InputError, match=r"in EUR, and economics\.currency is PLN"):
        load_prices(stations.station(economics={"currency": "PLN"}), path, None, TableOptions())
    assert "check the unit" in load_prices(stations.station(), path, None, TableOptions())[1][0]


def test_a_year_of_german_prices():
    table = read_prices(shared("data/prices-de-lu-2025.csv"), timezone=ZoneInfo("UTC"))
    assert (set(np.diff(table.times)), table.times[-1] + 900 - table.times[0]) == ({900, HOUR}, 365 * DAY)
    assert table.notes.lines() == []


def test_zones_charges_and_tax():
    zones = [
        {"days": ["holiday", "sun"], "price_per_kwh": 0.05},
        {"start": "22:00", "end": "06:30", "price_per_kwh": 0.1},
        {"start": 16, "end": 19, "months": [11, 12, 1], "surcharge_per_kwh": 0.3},
    ]
    economics = {"price_per_kwh": 0.2, "zones": zones, "surcharge_per_kwh": 0.05, "tax_pct": 20}
    station = stations.station(timezone="Europe/Berlin", economics=economics, planning={"holidays": "DE"})
    expected = {
        "2025-01-07T06:29+01:00": 0.15,
        "2025-01-07T06:30+01:00": 0.25,
        "2025-01-07T16:00+01:00": 0.5,
        "2025-07-08T16:00+02:00": 0.25,
        "2025-07-08T22:00+02:00": 0.15,
        "2025-12-25T17:00+01:00": 0.35,
    }
    tariff = Tariff(station)
    assert {time: tariff.price_at(at(time)) / 1.2 for time in expected} == pytest.approx(expected)
    market = Tariff(station, Prices.of(np.array([at("2025-01-07T16:00+01:00")]), np.array([-0.4])))
    assert market.price_at(at("2025-01-07T16:59+01:00")) == pytest.approx(1.2 * (0.3 - 0.4))
    assert market.price_at(at("2025-01-07T17:00+01:00")) is None


def test_prices_that_are_not_published_yet_follow_the_last_days():
    hours = np.arange(72.0)
    tariff = Tariff(stations.station(), Prices.of(MONDAY + HOUR * hours, hours % 24))
    prices, guessed = tariff.means(MONDAY + HOUR * np.arange(70.0, 100))
    assert (prices.tolist(), guessed) == (
        pytest.approx(np.arange(70, 99) % 24, abs=1e-6),
        [False] * 2 + [True] * 27,
    )
