import io
import tracemalloc
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml

from pumpwarden.errors import InputError
from pumpwarden.tables import (
    Notes,
    Request,
    open_log,
    ordering,
    read_demand,
    read_duration_curve,
    read_table,
    source,
    write_csv,
)
from tests.support.needs import ROOT, shared
from tests.tables.reading import ROME, at


def test_a_log_with_its_signals_units_step_and_progress(save):
    rows = "".join(f"2024-01-01 00:{minute:02},1,2\n" for minute in (0, 5, 10, 40))
    done = []
    log = open_log(
        save("Stamp,Flow (L/s),p1.Power_kW\n" + rows),
        Request({"station.flow_m3h": "Flow"}, ROME, ["P1.power_kw", "P2.power_kw"]),
        progress=done.append,
    )
    assert (log.signals, log.units) == (
        ("station.flow_m3h", "P1.power_kw"),
        {"station.flow_m3h": "L/s", "P1.power_kw": "kW"},
    )
    assert (log.usual_step_s, log.rows) == (300, 4)
    assert log.notes.lines()[0].endswith("1 row after a gap in the usual step of 300 s (line 5)")
    assert np.concatenate([values for _, values, _ in log.chunks()]).tolist() == [[1, 2]] * 4
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.slow
def test_memory_stays_flat(save, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_CHARS", 10_000)
    monkeypatch.setattr(ordering, "_CHUNK_CELLS", 1000)
    peaks = []
    for count in (4000, 4000, 40_000):  # the first run fills the caches
        path = save("time,q\n" + "".join(f"{1_700_000_000 + 60 * n},{n}.5\n" for n in range(count)))
        tracemalloc.start()
        log = open_log(path, Request({"q": "q"}, ROME))
        assert sum(len(times) for times, _, _ in log.chunks()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_notes_stay_short():
    notes = Notes()
    notes.skip(range(2, 20_002, 2), "empty")
    (line,) = notes.lines()
    assert line.startswith("10,000 rows skipped: empty (lines 2, 4, 6")
    assert line.endswith("60 and 9,970 more)")


@pytest.mark.parametrize(
    ("header", "options", "factor"),
    [
        ("time;flow_m3h", {}, 1),
        ("time;Flow L/s", {}, 3.6),
        ("time;flow_l_s", {}, 3.6),
        ("Site;North\nPeriod;2024-01-01;2024-01-02\nWhen;DMA 5 (L/s)", {}, 3.6),
        ("Время;Подача, м³/сут", {}, 1 / 24),
        ("time;flow\n;L/min", {}, 0.06),
        ("time;flow", {"unit": "m3/s"}, 3600),
    ],
)
def test_demand_units(save, header, options, factor):
    demand = read_demand(save(f"{header}\n2024-01-01;10\n2024-01-02;20\n"), timezone=ROME, **options)
    assert demand.flows_m3h == pytest.approx([10 * factor, 20 * factor])
    assert demand.times[0] == at("2024-01-01T00:00+01:00")


def test_demand_asks_for_the_column_and_the_unit(save):
    path = save("time,A (L/s),B (L/s),C\n2024-01-01,1,2,3\n2024-01-02,1,2,3\n")
    with pytest.raises(InputError, match=r"\(A \(L/s\), B \(L/s\)\); choose one with --column"):
        read_demand(path, timezone=ROME)
    with pytest.raises(InputError, match="give --unit"):
        read_demand(path, timezone=ROME, column="C")
    assert read_demand(path, timezone=ROME, column="b").flows_m3h.tolist() == [7.2, 7.2]


def test_demand_leaves_out_what_is_no_flow(save):
    rows = "".join(f"2024-01-0{day},{flow}\n" for day, flow in enumerate([5, "", -1, 3.4e38, 0], 1))
    demand = read_demand(save("time,flow_m3h\n" + rows), timezone=ROME)
    assert demand.flows_m3h.tolist() == [5, 0]
    assert [line[-8:] for line in demand.notes.lines()[:3]] == ["(line 3)", "(line 4)", "(line 5)"]
    assert demand.notes.lines()[3].endswith("96 h and 240 m³ are interpolated across 1 gap(s)")


def test_duration_curves(save):
    flows, hours, notes = read_duration_curve(ROOT / "tests/data/town-35k-duration.csv")
    assert (len(flows), flows[0], hours[0], hours[-1], notes.lines()) == (25, 96.3, 8467.96, 10.41, [])
    flows, hours, _ = read_duration_curve(save("Hours exceeded;Q (L/s)\n10;20\n8000;10\n"))
    assert (flows.tolist(), hours.tolist()) == ([36, 72], [8000, 10])
    with pytest.raises(InputError, match=r":3: .*hours must fall as flow rises"):
        read_duration_curve(save("flow_m3h,hours_exceeded\n10,100\n20,200\n"))


def test_a_table(save):
    path = save("Month;Energy kWh;Flow m3h;Volume\n;MWh;L/s;m3\nMay;1,5;10;\nJune;n/a;20;7\nTotal;1,5;30;7\n")
    table = read_table(path, numbers=["energy_kwh", "flow_m3h"], texts=["month"], optional=["volume", "cost"])
    assert table.columns == ("month", "energy_kwh", "flow_m3h", "volume")
    assert [(row.line, row.text("month"), *map(row.number, table.columns[1:])) for row in table.rows] == [
        (3, "May", 1500, 36, None),
        (4, "June", None, 72, 7),
    ]
    assert table.rows[0].number("cost") is None


def test_exported_cells_never_become_formulas():
    stream = io.StringIO()
    write_csv(stream, ["=a", "b"], [["@x", -1.5], [" +1", None], ["a;=1", np.nan], ["-", np.float64(2)]])
    assert stream.getvalue() == "'=a,b\n'@x,-1.5\n' +1,\na;'=1,\n'-,2.0\n"


@pytest.mark.parametrize(
    ("zone", "named", "rows", "notes"),
    [
        ("Europe/Rome", b"", 8694, ["66 cells"]),
        ("Europe/Minsk", b"CET-CEST", 8694, ["66 cells"]),
        ("Europe/Minsk", b"", 8693, ["66 cells", "are kept (line 7252)", "usual step of 3600 s (line 2044)"]),
    ],
)
def test_measured_district_inflow(tmp_path, zone, named, rows, notes):
    content = shared("data/district-5-inflow-2022.csv").read_bytes()
    (path := tmp_path / "inflow.csv").write_bytes(content.replace(b"CET-CEST", named))
    demand = read_demand(path, timezone=ZoneInfo(zone))
    assert (len(demand.times), demand.usual_step_s) == (rows, 3600)
    assert demand.times[-1] - demand.times[0] == 8759 * 3600
    assert all(
        part in line for part, line in zip([*notes, "m³ are interpolated"], demand.notes.lines(), strict=True)
    )


def test_a_real_station_export():
    mapping = yaml.safe_load(shared("stations/blominmaki.yaml").read_text("utf-8"))["log"]
    log = open_log(
        shared("data/blominmaki-8-days.xlsx"),
        Request(mapping["columns"], ZoneInfo("Europe/Helsinki"), time=mapping["time"]),
    )
    values = np.concatenate([values for _, values, _ in log.chunks()])
    powers = [log.units[signal] == "kW" for signal in log.signals]
    assert (values.shape, log.usual_step_s) == ((768, 26), 900)
    assert values[:, powers].sum() / 4 == pytest.approx(118_141, abs=1)


@pytest.mark.parametrize("between", ["time,flow_m3h", "Link lost,restarted"])
def test_words_after_the_first_row_do_not_become_the_header(save, between):
    path = save(f"time,flow_m3h\n2024-01-01,1\n{between}\n2024-01-02,2\n2024-01-03,3\n")
    assert read_demand(path, timezone=ROME).flows_m3h.tolist() == [1, 2, 3]
