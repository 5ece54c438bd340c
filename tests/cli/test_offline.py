import pytest

from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.support import stations


def test_plan_keeps_the_published_keys(cli):
    first, second = cli(
        "plan", "town-35k", "--flow", 541.8, "--flow", 900, "--policy", "sequence", "--json"
    ).json["points"]
    assert first.keys() >= {"flow_m3h", "head_m", "feasible", "reason", "power_kw", "efi", "pumps"}
    assert first["pumps"][2].keys() >= {
        "id",
        "running",
        "frequency_hz",
        "flow_m3h",
        "head_m",
        "efficiency_pct",
        "power_kw",
        "efi",
    }
    assert [pump["running"] for pump in first["pumps"]] == [True, True, False]
    assert (first["feasible"], first["reason"], first["power_kw"]) == (
        True,
        None,
        pytest.approx(54.5, abs=0.1),
    )
    assert (second["feasible"], "too high" in second["reason"]) == (False, True)


def test_guard_exits_with_one_on_a_refusal(cli):
    assert cli("guard", "town-35k", "--head", 24, "--set", "P1=42").code == 0
    refused = cli("guard", "town-35k", "--head", 24, "--set", "P1=50", "--json")
    assert (refused.code, refused.json["allowed"]) == (1, False)
    (violation,) = refused.json["violations"]
    assert (violation["pump"], violation["rule"], violation["limit"]) == ("P1", "zone_right", 460)


def test_check_warns_of_a_doubtful_design(cli):
    assert cli("check", "town-35k", "--json").json["warnings"] == []
    assert "warning: pump P4: its head rises from shut-off" in cli("check", "mixed-4").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check nowhere.yaml", "nowhere.yaml"),
        ("plan town-35k", "--flow"),
        ("plan town-35k --flow nan", "--flow"),
        ("plan town-35k --flow -5", "--flow"),
        ("plan town-35k --flow 100 --head 0", "--head"),
        ("plan town-35k --flow 100 --policy best", "--policy"),
        ("guard town-35k --head 24 --set P9=40", "no pump 'P9'"),
        ("guard town-35k --head 24 --set P1=fast", "such as P1=42.5"),
        ("guard town-35k --head 24 --set P1=40 --set P1=41", "twice"),
        ("energy town-35k", "either --duration-curve"),
        ("simulate town-35k --demand nowhere.csv", "nowhere.csv"),
        ("run town-35k --port 0", "no devices"),
        ("pump", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_exit_two(cli, arguments, message):
    result = cli(*arguments.split(), *(["--json"] if arguments.startswith(("plan", "guard")) else []))
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_a_name_that_looks_like_markup_is_printed_as_it_is(cli, tmp_path):
    path = stations.save(tmp_path, stations.data(pumps={0: {"id": "[red]:smile:[/x]"}}))
    assert "[red]:smile:[/x]" in cli("plan", path, "--flow", 300).out


def test_check_warns_of_safeguards_that_a_controlling_file_lacks(cli, tmp_path):
    wiring = modbus_wiring(Simulator(stations.station().file), {"host": "127.0.0.1"})

    def codes(**changes):
        content = stations.merged(stations.data(control={"mode": "control"}, **wiring), changes)
        result = cli("check", stations.save(tmp_path, content), "--json").json
        return {warning["code"] for warning in result["warnings"]}

    sound = codes(control={"max_below_plc_m": 2}, system={"max_head_m": 50})
    lacking = codes(signals={"plc.heartbeat": None, "plc.distress": None})
    assert lacking - sound == {"no_plc_heartbeat", "no_plc_distress", "no_max_head", "unbounded_head"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "said"), [("main=1500", "main_m"), ("main_m=far", "from 0 to"), ("rescue=1", "rescue=true")]
)
def test_a_wrong_plant_option_is_refused(cli, tmp_path, setting, said):
    (tmp_path / "d.csv").write_text("time,flow_m3h\n2025-01-01 00:00,300\n2025-01-01 00:10,300\n")
    arguments = ("simulate", "town-35k", "--demand", tmp_path / "d.csv", "--json", "--plant")
    assert cli(*arguments, "static_error_m=3").json["head_deficit_s"] > 500
    result = cli(*arguments, setting)
    assert (result.code, said in result.err) == (2, True)
