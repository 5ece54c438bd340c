"""Exports as historians, loggers and spreadsheets give them, through the commands that read them."""

import tracemalloc
from datetime import UTC, datetime

import pytest
import yaml

from pumpwarden.tables import Request, merging, open_log, ordering, source
from tests.support.needs import ROOT

EXPORTS = ROOT / "tests/data/exports"
STATION = EXPORTS / "station.yaml"
TIMES = [f"2025-03-14 08:{minute:02}" for minute in (0, 15, 30, 45)]
MAPPED = {"station.flow_m3h": "Flow"}


@pytest.fixture
def run(cli, tmp_path):
    def command(text, name="replay", **log):
        (tmp_path / "log.csv").write_text(text)
        content = yaml.safe_load(STATION.read_text()) | {"log": {"columns": MAPPED} | log}
        (tmp_path / "station.yaml").write_text(yaml.safe_dump(content))
        return cli(
            name,
            tmp_path / "station.yaml",
            *["--demand"] * (name == "energy"),
            tmp_path / "log.csv",
            "--json",
        )

    return command


def table(header, *cells, row="{time},{cell}"):
    cells = cells * (4 // len(cells))
    return "\n".join(
        [header, *(row.format(time=time, cell=cell) for time, cell in zip(TIMES, cells, strict=True))]
    )


@pytest.mark.parametrize(
    ("name", "volume_m3", "energy_kwh"),
    [
        ("unit-unknown", 173.5, 19),
        ("unit-suffix", 162, 19),
        ("false-alarm", 4760, 450),
        ("quality", 100, 15),
        ("long", 180, 19),
        ("time-per-tag", 200, 20),
        ("cov", 180, 19.33),
        ("cell-units", 162, 19),
        ("counters", 180, 19),
        ("events", 53.33, None),
        ("states", 100, None),
        ("zone", 1200, None),
    ],
)
def test_the_totals_of_each_kind(cli, tmp_path, name, volume_m3, energy_kwh):
    files = (EXPORTS / f"{name}-a.yaml", EXPORTS / f"{name}-a.csv")
    result = cli("replay", *files, "--json").json
    assert result["volume_m3"] == pytest.approx(volume_m3, rel=3e-4)
    assert result["energy_kwh"] == (energy_kwh and pytest.approx(energy_kwh, rel=3e-4))
    assert (result["alarms"], result["impossible"], cli("fit", *files).code) == ([], [], 0)
    assert cli("history", "backfill", *files, "--data-dir", tmp_path, "--json").json[
        "hours"
    ] == pytest.approx(result["hours"])


@pytest.mark.parametrize(
    ("station", "file", "flags", "volume_m3"),
    [
        ("station", "header-a.dat", (), 180),
        ("station", "two-times-a.csv", (), 200),
        ("station", "long-mixed-a.csv", ("--column", "ls2/flow", "--unit", "m3/h"), 200),
        ("station", "daily-a-*.csv", (), 8400),
        ("cov-a", "cov-a.csv", (), 180),
        ("counters-a", "counters-a.csv", (), 180),
    ],
)
def test_as_demand(cli, station, file, flags, volume_m3):
    result = cli("energy", EXPORTS / f"{station}.yaml", "--demand", EXPORTS / file, *flags, "--json").json
    assert result["volume_m3"] == pytest.approx(volume_m3, rel=1e-5)


def test_tags_are_never_mixed_and_what_is_filled_in_or_assumed_is_said(cli, run):
    assert (
        "(ls2/flow, ls2/level)"
        in cli("energy", STATION, "--demand", EXPORTS / "long-mixed-a.csv", "--unit", "m3/h").err
    )
    notes = cli("energy", STATION, "--demand", EXPORTS / "demand-gap-a.csv").err
    assert ("11 h and 2,750 m³ are interpolated" in notes, "assumed to be 2.52 m" in notes) == (True, True)
    result = run(table("time,Flow (m3/h)", 200) + "\n2025-03-14 09:30,200").json
    assert (result["filled_in"]["hours"], result["filled_in"]["volume_m3"]) == pytest.approx((0.5, 100))


def test_files_in_any_order_with_their_own_units_and_columns(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "time,station.flow_m3h (L/s)\n"
        + "".join(f"2025-03-16 {h}:00,50\n" for h in (0, 6, 12, 18))
        + "oops,1\n"
    )
    result = cli("replay", STATION, tmp_path, *sorted(EXPORTS.glob("daily*"), reverse=True), "--json").json
    assert (result["volume_m3"], result["energy_kwh"]) == pytest.approx((9600 + 24 * 180, 960))
    assert any("a.csv:6)" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("text", "log", "volume_m3"),
    [
        (table("time,Flow (ML/d)", 4.8), {}, 200),
        (table("time,Flow [gal/h]", 50_000), {}, 189.27),
        *(
            (table(f"time;{name}", value, row="{time};{cell}"), {"columns": {"station.flow_m3h": name}}, 180)
            for name, value in {
                "Расход, тыс. м3/сут": 4.32,
                "Flow x1000 m3/d": 4.32,
                "Flow (10^3 m3/d)": 4.32,
                "Flow Imp gpm": 659.9,
                "GPM Flow": 792.5,
                "FT 100 m3/h": 180,
                "Flow, gpm (LGR S/N: 1, SEN S/N: 2)": 792.5,
            }.items()
        ),
        (table("Units: L/s\n\ntime,Flow", 50), {}, 180),
        (table("Time,Tagname,Value,Status", "200,", "900,E", row="{time},Flow,{cell}"), {}, 100),
        (table("Time,Tag,Value,Questionable", "200,False", "900,True", row="{time},Flow,{cell}"), {}, 100),
        ("tag,value,t_stamp\nFlow,180,1705276800000\nFlow,180,1705278600000", {}, 180),
        (table("time,Flow (m3)", 50, 50, 40, 40), {}, 180),
        (table("time,Flow (m3/15min)", 45), {}, 180),
        (table("time,Flow\nUnit,cfs", 2), {}, 203.88),
        (table("time,Flow\n,Avg\n,l/s", 50), {}, 180),
        (table("time,Flow,Unit", "50,l/s", "180,m3/h"), {}, 180),
        (table("time,Flow", "50 L/s", "3000 L/min"), {}, 180),
        (table("time,Flow (%)", 50), {"units": {"station.flow_m3h": "3.6 m3/h"}}, 180),
        (table("time,Flow (m3/h),Quality", "200,192", "900,0", "900,64", "200,216"), {}, 100),
        (
            table("time,Flow (m3/h),StatusCode", "200,Good", "900,BadTimeout", "900,Uncertain", "200,Good"),
            {},
            100,
        ),
        (table("time,Flow (m3/h),Quality", "200,0", "900,2147483648", "200,0", "200,0"), {}, 150),
        (table("time,Flow (m3/h),Flow quality", "200,A", "900,E"), {"good": "A"}, 100),
        (table("time,Flow (m3/h)", 200, "OFF"), {}, 100),
        (
            table(
                "Tag,Time,Value,Units,Quality", 50, row="Total,{time},7,m3,100\nFlow,{time},{cell},L/s,100"
            ),
            {},
            180,
        ),
        (
            table("t_stamp,tagpath,intvalue,floatvalue", 180, row="{time},Run,1,\n{time}:00.3,Flow,,{cell}"),
            {},
            180,
        ),
        (table("time,Flow (m3/h),P1.running", "200,1", "null,", "Bad,", "100,"), {"hold": True}, 125),
    ],
)
def test_other_flavours(run, text, log, volume_m3):
    assert run(text, **log).json["volume_m3"] == pytest.approx(volume_m3, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (table("time,Flow (bbl/d)", 9), "'bbl/d'"),
        (table("time,Flow (kW)", 9), "'kW'"),
        (table("time,Flow\n,miner", 9), "'miner'"),
        (table("time,Flow", "9 t/h"), "'t/h'"),
        (table("time,Flow,Unit", "9,mL/d"), "'mL/d'"),
    ],
)
@pytest.mark.parametrize("name", ["replay", "energy"])
def test_a_unit_that_is_not_understood_is_refused_by_name(run, text, named, name):
    result = run(text, name)
    assert (result.code, named in result.err) == (2, True)


@pytest.mark.parametrize(
    ("cells", "states"),
    [(("Betrieb", "Störung"), {}), (("RUN", "TRIP"), {}), ((2, 1), {"2": True, "1": False}), ((-1, 0), {})],
)
def test_states(run, cells, states):
    result = run(table("time,State", *cells), columns={"P1.running": "State"}, states=states).json
    assert result["pumps"][0]["run_hours"] == 0.5


@pytest.mark.parametrize(
    ("header", "suffix"),
    [("Time (EDT)", ""), ("Time (America/New_York)", ""), ("time", " EDT"), ("time", " America/New_York")],
)
def test_zones(tmp_path, header, suffix):
    (path := tmp_path / "log.csv").write_text(table(f"{header},q", 1, row=f"{{time}}{suffix},{{cell}}"))
    times = next(open_log(path, Request({"q": "q"}, UTC)).chunks())[0]
    assert times[0] == datetime(2025, 3, 14, 12, tzinfo=UTC).timestamp()


def test_numbers_that_cannot_be_true_blame_the_unit_and_not_the_pump(run):
    result = run((EXPORTS / "false-alarm-a.csv").read_text().replace("flow_l_s", "Flow")).json
    assert (result["alarms"], result["pumps"][0]["health"]["status"]) == ([], "not_enough_evidence")
    assert "if station.flow_m3h were in L/s" in result["impossible"][0]


@pytest.mark.parametrize("name", ["unit-unknown", "cov", "events", "counters", "cell-units", "states"])
def test_the_proposed_section_gives_the_totals(cli, tmp_path, name):
    log, own = EXPORTS / f"{name}-a.csv", tmp_path / "own.yaml"
    first = cli("replay", STATION, log)
    assert "This is a guess: log: {columns: {" in first.err or "'Water total (m3)': not used" in first.out
    own.write_text(STATION.read_text() + (section := cli("columns", STATION, log).out))
    mine, right = (cli("replay", each, log, "--json").json for each in (own, EXPORTS / f"{name}-a.yaml"))
    assert ("# guessed" in section, mine["volume_m3"], mine["energy_kwh"]) == (
        True,
        right["volume_m3"],
        right["energy_kwh"],
    )


def test_the_proposal_leaves_a_missing_unit_to_the_user(cli):
    assert cli("columns", STATION, EXPORTS / "long-a.csv", "--json").json["units_needed"] == [
        "station.level_m",
        "station.flow_m3h",
    ]


@pytest.mark.slow
def test_a_long_file_takes_flat_memory_and_gives_every_value(tmp_path, monkeypatch):
    for module, name, size in (
        (source, "_BLOCK_CHARS", 10_000),
        (ordering, "_CHUNK_CELLS", 1000),
        (merging, "_CHUNK_CELLS", 1000),
    ):
        monkeypatch.setattr(module, name, size)
    path, peaks = tmp_path / "log.csv", []
    for count in (1500, 1500, 15_000):  # The first run fills the caches.
        path.write_text(
            "tag,time,value\n"
            + "".join(f"{tag},{1_700_000_000 + 60 * n},{n}.5\n" for tag in "ab" for n in range(count))
        )
        tracemalloc.start()
        log = open_log(path, Request({"a": "a", "b": "b"}, UTC))
        assert sum(values.sum() for _, values, _ in log.chunks()) == count**2
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (table("time,Site,Flow (m3/h)", "North,180", "South,20"), "choose from North, South"),
        (table("time,Site,Flow (m3/h),Level", "North,180,2", "South,20,2"), "several of 'Site'"),
        (table("time,Pump,Flow (m3/h),Level", "P1,180,2", "P2,20,2"), "several of 'Pump'"),
        (
            table("time,Pump,Flow (m3/h),Level", "P1,180,2") + "\n" + table("", "P2,20,2").strip(),
            "several of 'Pump'",
        ),
        (
            table("time,Flow (L/s)", 50) + "\ntime,Flow (m3/h)\n2025-03-14 09:00,180",
            "changes from 'L/s' to 'm3/h'",
        ),
        (table("time,Flow (m3)", 100, 101, 103, 104), "may be a counter"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(run, text, named):
    assert named in run(text).err


@pytest.mark.parametrize("name", ["Pump", "Meter"])
@pytest.mark.parametrize("more", [("", ""), (",Level", ",2")])
def test_a_column_that_names_the_duty_pump_does_not_part_the_rows(run, name, more):
    cells = [f"{pump},180{more[1]}" for pump in ("P1", "P1", "P2", "P2")]
    marked = run(table(f"time,{name},Flow (m3/h){more[0]}", *cells))
    assert marked.json["volume_m3"] == run(table("time,Flow (m3/h)", 180)).json["volume_m3"] > 0
