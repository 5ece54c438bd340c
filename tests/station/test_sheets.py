"""Data sheets and systems as they come: in other units, as one point, as input power, and from EPANET."""

import jsonschema
import pytest
import yaml

from pumpwarden.errors import InputError
from pumpwarden.station.display import Display
from pumpwarden.station.editors import station_schema
from pumpwarden.station.load import load_station
from tests.support import stations
from tests.support.needs import ROOT

EXPORTS = ROOT / "tests/data/exports"
GPM, FT = 0.2271247, 0.3048
INP = """[TITLE]
Two stations
[RESERVOIRS]
 lake 100
[TANKS]
 "high tank" 220 10 5 20 40 0
[PIPES]
 1 lake in 10 12 100
 2 out "high tank" 1000 12 100
[PUMPS]
 a in out HEAD one ; a design point
 b in out HEAD three
 c far farther POWER 50
[CURVES]
 one 880 160
 three 0 200
 three 800 160
 three 1600 40
[ENERGY]
 Global Efficiency 70
[END]
"""


def with_model(**model):
    return stations.build(
        yaml.safe_load((EXPORTS / "station.yaml").read_text()) | {"pump_models": {"m": model}}
    )


def test_gallons_and_feet():
    path = EXPORTS / "curve-units-a.yaml"
    assert load_station(path).pumps[0].head_at(199.87, 1.0) == pytest.approx(24.08, abs=0.01)
    jsonschema.validate(yaml.safe_load(path.read_text()), station_schema())


def test_a_station_in_other_units_is_the_same_station():
    def figures(station):
        pump = station.pumps[0]
        return (
            pump.head_at(250, 0.9),
            pump.input_power_kw(250, 0.9),
            pump.spec.motor_kw,
            station.required_head_m(400),
        )

    metric = stations.data()
    name, system = metric["pumps"][0]["model"], metric["system"]
    sheet = metric["pump_models"][name]
    heads, pcts = ([float(term) for term in sheet[key]["polynomial"]] for key in ("head_m", "efficiency_pct"))
    model = {
        "head_ft": {"polynomial": [term * 3.6**power / FT for power, term in enumerate(heads)]},
        "efficiency_pct": {"polynomial": [term * 3.6**power for power, term in enumerate(pcts)]},
        "working_zone_l_s": [float(flow) / 3.6 for flow in sheet["working_zone_m3h"]],
    }
    other = stations.data(
        system={
            "static_head_m": None,
            "resistance_m_per_m3h2": None,
            "static_head_psi": float(system["static_head_m"]) / 0.70307,
            "resistance_ft_per_gpm2": float(system["resistance_m_per_m3h2"]) * GPM**2 / FT,
        },
        pumps={0: {"motor_kw": None, "motor_hp": 55 / 0.7457}},
    )
    assert figures(
        stations.build(other | {"pump_models": metric["pump_models"] | {name: model}})
    ) == pytest.approx(figures(stations.build(metric)), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"static_head_yd": 30}, "convert the value"), ({"static_head_ft": 99}, "given twice")],
)
def test_a_key_is_never_just_renamed(changes, named):
    with pytest.raises(InputError, match=named):
        stations.station(system=changes)


def test_one_design_point(cli):
    pump = load_station(EXPORTS / "curve-form-a.yaml").pumps[0]
    assert [pump.curves.head(flow) for flow in (0, 100, 200, 400)] == pytest.approx([32, 30, 24, 0])
    assert "one_point_curve" in [
        each["code"] for each in cli("check", EXPORTS / "curve-form-a.yaml", "--json").json["warnings"]
    ]
    pump = with_model(
        head_m={"points": [[200, 24]]}, input_power_kw={"points": [[200, 19]]}, working_zone_m3h=[140, 240]
    ).pumps[0]
    assert (pump.curves.best_m3h, pump.shaft_power_kw(200, 1.0)) == pytest.approx((200, 19 * 0.92), rel=0.005)


def test_input_power_is_not_charged_the_motors_loss_twice():
    heads, powers = {"points": [[0, 32], [200, 24], [300, 16]]}, {"points": [[80, 13], [200, 19], [280, 21]]}
    pump = with_model(head_m=heads, input_power_kw=powers, working_zone_m3h=[80, 280]).pumps[0]
    assert pump.direct_on_line().input_power_kw(200, 1.0) == pytest.approx(19)


def test_init_from_epanet(cli, tmp_path):
    (inp := tmp_path / "net.inp").write_text(INP)
    assert "choose them with --pump" in cli("init", tmp_path / "a.yaml", "--epanet", inp).err
    assert (
        "net.inp:13: pump c has only a power"
        in cli("init", tmp_path / "a.yaml", "--epanet", inp, "--pump", "c").err
    )
    assert cli("init", tmp_path / "a.yaml", "--epanet", inp, "--pump", "a", "--pump", "b").code == 0
    station = load_station(tmp_path / "a.yaml")
    heads_m = [pump.head_at(400 * GPM, 1.0) for pump in station.pumps]
    assert heads_m == pytest.approx([160 * FT * (4 - (400 / 880) ** 2) / 3, 190 * FT], rel=1e-3)
    tank = station.file.system.tank
    assert (tank.area_m2, tank.max_level_m, station.file.system.static_head_m) == pytest.approx(
        (116.745, 20 * FT, 120 * FT), rel=1e-4
    )
    assert cli("check", tmp_path / "a.yaml").code == 0


def test_display_units():
    display = Display(units="us", pressure="psi")
    assert [
        display.titled(title)[:2] for title in ("Head, m", "NPSH margin, m", "Flow, m³/h", "kWh/m³", "Hz")
    ] == [
        (label, pytest.approx(factor, rel=1e-4))
        for label, factor in (
            ("Head, psi", 1.4223),
            ("NPSH margin, ft", 1 / FT),
            ("Flow, gpm", 1 / GPM),
            ("kWh/kgal", 3.7854),
            ("Hz", 1),
        )
    ]
    assert (
        display.in_words("from 100 to 1,000 m³/h at 3 m, 2 m/s")
        == "from 100 to 1,000 m³/h (440 to 4,403 gpm) at 3 m (9.84 ft), 2 m/s"
    )
