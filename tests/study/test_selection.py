import pytest

from pumpwarden.errors import InputError
from pumpwarden.study.catalogue import read_catalogue
from pumpwarden.study.selection import select
from tests.study.parts import PRICES, held, model, random_catalogue, town_year
from tests.support import stations

TOWN = stations.station(**PRICES)
TABLE = """\
Model;Flow_m3h (L/s);head_m;efficiency_pct;motor_kw;motor_efficiency;price;zone_min_m3h;zone_max_m3h
A;0;40;0;45;0,94;9000;100;400
;50;37,5;70
;80;31;81
;120;20;68
B;0;50;0;30;0,93;;;
B;30;46;70;30;0,93;;;
B;50;38;78;30;0,93;;;
"""


def catalogue(folder, content, station=TOWN):
    return read_catalogue(stations.save(folder, content, "pumps.yaml"), station.file)


def table(folder, text):
    (folder / "pumps.csv").write_text(text)
    return read_catalogue(folder / "pumps.csv", TOWN.file)


def test_a_table_of_points_is_a_catalogue(tmp_path):
    found = table(tmp_path, TABLE)
    first, second = found.offers
    assert (first.name, first.spec.price, first.curves.zone_m3h) == ("A", 9000, (100, 400))
    assert first.curves.head(180) == pytest.approx(37.5)
    assert second.spec.price is None
    assert second.curves.zone_m3h == pytest.approx((126, 216))
    assert "1 model(s) have no zone_min_m3h" in found.notes[-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B;30;46;70;30", "B;30;46;70;37", r"pumps.csv:7: model B: motor_kw is 37 here and 30 above"),
        ("0,94", "94", r"pumps.csv:2: model A: motor_efficiency: 94 is not .* \(write 0.94\)"),
        (";80;31", ";;31", r"pumps.csv:4: model A: the row has a head_m but no flow_m3h"),
        (";80;31", ";80;55", r"pumps.csv:2: model A: head_m: head does not fall"),
        (";100;400", ";100;", r"pumps.csv:2: model A: give both zone_min_m3h and zone_max_m3h"),
        ("B;30", "b;30", r"pumps.csv:6: model B: a curve needs three rows"),
        ("A;0", ";0", r"pumps.csv:2: the row has no model"),
        ("motor_kw", "motor", r"pumps.csv:1: there is no column 'motor_kw'"),
    ],
)
def test_a_fault_in_a_table_names_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            {"pump_models": {"A": model(300, 30, prize=1)}},
            r"model A: unknown key 'prize' \(did you mean 'price'",
        ),
        (
            {"pump_models": {"A": model(300, 30, min_frequency_hz=50)}},
            "min_frequency_hz: it must be below 50",
        ),
        ({"currency": "USD", "pump_models": {"A": model(300, 30)}}, "prices are in 'USD'"),
    ],
)
def test_a_fault_in_yaml_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        catalogue(tmp_path, content)


def test_each_rejected_set_has_its_reason(tmp_path):
    models = {"low": model(300, 15), "tiny": model(40, 34), "huge": model(1500, 34), "fit": model(380, 34)}
    shares = []
    found = select(TOWN, town_year(), catalogue(tmp_path, {"pump_models": models}), shares.append, enough=4)
    causes = {row["name"]: row["cause"] for row in found["rejected"]}
    assert causes["1 × low"] == "unfit for the peak head"
    assert causes["4 × tiny"] == "too small for the peak"
    assert causes["1 × huge"] == "too large for the low demand"
    assert all(row["reason"] for row in found["rejected"])
    costs = [row["life_cycle_cost"] for row in found["ranked"]]
    assert costs == sorted(costs)
    assert "2 × fit" in found["ranked"][0]["name"]
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("example", "peak_m3h", "head_m"), [("town-35k", 750, 34), ("sewage-3", 400, 22)])
def test_the_first_estimate_loses_no_winner(tmp_path, example, peak_m3h, head_m):
    station = stations.station(example, **stations.merged(PRICES, {"study": {"most_pumps": 3}}))
    offers = catalogue(tmp_path, random_catalogue(1, 3, peak_m3h, head_m), station)
    demand = held(*(share * peak_m3h for share in (0.25, 0.35, 0.45, 0.55, 0.9)))
    few, every = (select(station, demand, offers, enough=enough) for enough in (5, 1000))
    assert every["worked_out"] > 2 * few["worked_out"]
    assert few["ranked"][0] == every["ranked"][0]
    if example == "sewage-3":  # A well's pumps are meant to start and stop.
        assert "too large for the low demand" not in {row["cause"] for row in few["rejected"]}


def test_the_price_of_drives_and_standby_pumps_counts(tmp_path):
    def first(standby=0, **more):
        station = stations.station(**stations.merged(PRICES, {"study": {"standby_pumps": standby}}))
        offers = catalogue(tmp_path, {"pump_models": {"A": model(380, 34, price=10_000, **more)}})
        return select(station, held(250, 400, 700), offers)

    assert first(drive_price=0)["ranked"][0]["drives"] > 0
    bare = first(1, drive_price=1e6)["ranked"][0]
    assert (bare["name"], bare["drives"], bare["investment"]) == ("2 × A", 0, 30_000)


def test_without_a_price_sets_are_ranked_by_energy(tmp_path):
    found = select(TOWN, held(200, 300), table(tmp_path, TABLE), enough=3)
    assert (found["ranked_by"], found["unpriced"]) == ("specific_energy_kwh_m3", ["a price for every model"])
