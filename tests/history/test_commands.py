"""`pumpwarden history`: export, backup and backfill."""

import csv
import io
import time
from datetime import UTC, datetime

import pytest

from pumpwarden.history.points import Batch, Point
from pumpwarden.history.store import Store
from pumpwarden.replay import backfill as backfilling
from pumpwarden.runtime.datadir import store_path
from pumpwarden.station.outputs import HistorySettings
from tests.history.helpers import ALWAYS, DAY, HOUR, T0
from tests.support import stations
from tests.support.commands import wait_for
from tests.support.influx import FaultProxy
from tests.support.wear import WearingPlant

TOWN = {"station": "town-35k"}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PUMPWARDEN_DATA_DIR", str(tmp_path / "data"))
    return store_path(tmp_path / "data", "town-35k")


def live(start, end, period_s=60):
    fields = {"power_kw": 40.0, "duration_s": period_s, "energy_kwh": 40 * period_s / HOUR}
    return Batch([Point("station", at, TOWN, fields) for at in range(int(start), int(end), period_s)])


def log(folder, start, end, step_s=900, name="log.csv"):
    """30 kW throughout."""
    lines = ["time,station.flow_m3h,station.head_m,P1.power_kw,P1.frequency_hz,P2.power_kw,P3.power_kw"]
    for at in range(int(start), int(end), step_s):
        lines.append(f"{datetime.fromtimestamp(at, UTC).isoformat()},300,24,30,42,0,0")
    (folder / name).write_text("\n".join(lines))
    return folder / name


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def energy_kwh(store):
    return sum(point.fields["energy_kwh"] for point in store.points("station", *ALWAYS))


def forwarding(folder, url, database):
    return stations.save(folder, stations.data(history={"influxdb": {"url": url, "database": database}}))


def test_export_takes_a_local_day_even_when_the_clocks_go_back(cli, store, tmp_path):
    october = datetime(2025, 10, 25, tzinfo=UTC).timestamp()
    store.commit(live(october, october + 3 * DAY, 3600))
    station = stations.save(tmp_path, stations.data(timezone="Europe/Berlin"))
    result = cli("history", "export", station, "--from", "2025-10-26", "--to", "2025-10-27")
    times = [row["time"] for row in table(result.out)]
    assert (result.code, result.err, len(times)) == (0, "", 25)
    assert times[2:4] == ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00"]


def test_export_keeps_text_as_text_and_the_unknown_empty(cli, store, tmp_path):
    first = Point("pump", T0, TOWN | {"pump": "=1+1"}, {"efi_signed": -0.1, "power_kw": None})
    store.commit(Batch([first, Point("pump", T0 + 0.5, TOWN | {"pump": "Насос"}, {"power_kw": 3})]))
    arguments = ("history", "export", "town-35k", "--measurement", "pump", "--out", "pumps.csv")
    assert cli(*arguments).out == "Wrote 2 rows to pumps.csv\n"
    written = (tmp_path / "pumps.csv").read_bytes()
    assert written.decode().splitlines() == [
        "\ufefftime,station,pump,efi_signed,power_kw",
        "2025-01-01T03:00:00.000+03:00,town-35k,'=1+1,-0.1,",
        "2025-01-01T03:00:00.500+03:00,town-35k,Насос,,3.0",
    ]
    assert "exists already" in cli(*arguments).err
    assert (tmp_path / "pumps.csv").read_bytes() == written


@pytest.mark.parametrize(("every", "count"), [("15min", 384), ("6h", 16)])
def test_rollups_are_exported_after_their_points_have_expired(cli, open_store, every, count):
    store = open_store(raw_days=1)
    store.commit(live(T0, T0 + 3 * DAY))
    store.maintain(T0 + 3 * DAY)
    store.commit(live(T0 + 3 * DAY, T0 + 4 * DAY))
    assert "older rows have expired" in cli("history", "export", "town-35k").err
    result = cli("history", "export", "town-35k", "--every", every)
    rows = table(result.out)
    assert (len(rows), result.err, {row["power_kw"] for row in rows}) == (count, "", {"40.0"})
    assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(40 * 96)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["export", "town-35k", "--from", "yesterday"], "--from: 'yesterday' is no time"),
        (["export", "town-35k", "--from", "2025-01-02", "--to", "2025-01-02"], "must be later"),
        (["export", "town-35k", "--measurement", "pumps"], "'pump'"),
        (["export", "town-35k", "--out", "absent/a.csv"], "cannot write it"),
        (["export", "mixed-4"], "check --data-dir"),
        (["backup", "town-35k", "absent/copy"], "cannot write the back-up"),
        (["backup", "town-35k", "data"], "exists already"),
        (["backfill", "town-35k", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input(cli, store, arguments, cause):
    result = cli("history", *arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_backfill_reaches_influxdb_with_health_and_alarms_and_only_once(cli, influx, path, tmp_path):
    plant = WearingPlant(stations.station(), seed=1).run(8)
    plant.wear("P1", "leakage", 8)
    recorded, database = plant.run(8).save(tmp_path / "log.csv"), influx.new_database()
    station = forwarding(tmp_path, influx.url, database)
    first, replayed = cli("history", "backfill", station, recorded, "--json").json, plant.replay(tmp_path)
    assert (first["hours"], first["forwarded"]) == (16 * 24, first["points"])
    (total,) = influx.query(database, "SELECT sum(energy_kwh) FROM station WHERE origin = 'log'")
    assert total["sum"] == pytest.approx(replayed["energy_kwh"])
    (health,) = influx.query(database, "SELECT last(efficiency_loss_points) FROM health WHERE pump = 'P1'")
    assert health["last"] == pytest.approx(replayed["pumps"][0]["efficiency_loss_points"])
    raised = influx.query(database, "SELECT * FROM alarm WHERE change = 'raised'")
    assert sorted(row["id"] for row in raised) == sorted(alarm["id"] for alarm in replayed["alarms"]) != []
    assert not influx.query(database, "SELECT open FROM alarm")
    before = path.read_bytes()
    second = cli("history", "backfill", station, recorded, "--json").json
    assert [second[key] for key in ("skipped_hours", "points", "forwarded")] == [16 * 24, 0, 0]
    assert path.read_bytes() == before
    with Store.open_readonly(path) as store:
        assert (len(store.events("alarm")) >= len(raised), store.pending_count()) == (True, 0)


@pytest.mark.slow
@pytest.mark.parametrize("lives", [{}, {"raw_days": 1}, {"raw_days": 1, "rollup_days": 1}])
def test_backfill_fills_only_the_gap_even_where_live_points_have_expired(cli, open_store, tmp_path, lives):
    store = open_store(**lives)
    store.commit(live(T0, T0 + DAY))
    store.commit(live(T0 + 2 * DAY, T0 + 5 * DAY))
    store.maintain(T0 + 5 * DAY)
    before = list(store.points("station", *ALWAYS))
    result = cli("history", "backfill", "town-35k", log(tmp_path, T0, T0 + 5 * DAY), "--json").json
    assert (result["hours"], result["skipped_hours"], result["forwarded"]) == (24, 96, None)
    assert list(store.points("station", *ALWAYS, {"origin": ""})) == before
    store.maintain(T0 + 5 * DAY)
    rows = table(cli("history", "export", "town-35k", "--every", "6h").out)
    assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(96 * 40 + 24 * 30)
    assert cli("history", "backfill", "town-35k", "log.csv", "--json").json["points"] == 0


def test_logs_of_different_steps_that_overlap_count_nothing_twice(cli, store, tmp_path):
    cli("history", "backfill", "town-35k", log(tmp_path, T0 - HOUR / 2, T0 + DAY - HOUR / 2, 3600))
    cli("history", "backfill", "town-35k", log(tmp_path, T0, T0 + 2 * DAY, 60))
    assert energy_kwh(store) == pytest.approx(30 * 48.5)


def test_an_interrupted_backfill_goes_on_where_it_stopped(cli, store, tmp_path, monkeypatch):
    recorded, commit = log(tmp_path, T0, T0 + 2 * DAY), Store.commit

    def once(self, batch):
        commit(self, batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(backfilling, "POINTS_PER_COMMIT", 100)
        patch.setattr(Store, "commit", once)
        assert cli("history", "backfill", "town-35k", recorded).code == 130
    assert 0 < energy_kwh(store) < 30 * 24
    assert cli("history", "backfill", "town-35k", recorded).code == 0
    assert energy_kwh(store) == pytest.approx(30 * 48)


def test_a_backfill_waits_in_the_store_while_influxdb_is_down(cli, influx, path, tmp_path):
    database, recorded = influx.new_database(), log(tmp_path, T0, T0 + DAY)
    with FaultProxy(influx) as proxy:
        proxy.fault, station = lambda lines: (503, "busy"), forwarding(tmp_path, proxy.url, database)
        result = cli("history", "backfill", station, recorded)
        assert (result.code, result.err.count("\n")) == (2, 1)
        assert "points wait in the store" in result.err
        proxy.fault = lambda lines: None
        assert cli("history", "backfill", station, recorded).code == 0
    assert influx.query(database, "SELECT sum(energy_kwh) FROM station")[0]["sum"] == pytest.approx(720)


def test_backfill_leaves_a_corrupt_store_to_the_agent(cli, path, tmp_path):
    path.parent.mkdir()
    path.write_bytes(b"damaged" * 1000)
    assert cli("history", "backfill", "town-35k", log(tmp_path, T0, T0 + DAY)).code == 2
    assert path.read_bytes() == b"damaged" * 1000


def test_all_three_work_beside_a_running_agent(cli, start, path, tmp_path):
    start("sim", "--port", 0, "--write-station", "wired.yaml").printed("(Simulating)")
    with (tmp_path / "wired.yaml").open("a") as stream:
        stream.write("history: {period_s: 1, flush_s: 0.5}\n")
    agent = start("run", "wired.yaml", "--port", 0)
    wait_for(lambda: agent.station()["flow_m3h"])
    with Store.open_readonly(path) as store:
        began = wait_for(lambda: next(store.points("station", *ALWAYS), None)).time
        result = cli("history", "backfill", "wired.yaml", log(tmp_path, began - 30 * DAY, time.time() + DAY))
        assert result.code == 0
        assert "lie in the future" in result.err
        last = list(store.points("station", *ALWAYS, {"origin": "log"}))[-1]
        assert began - HOUR < last.time + last.fields["duration_s"] <= began + 0.002
        done = time.time()
        wait_for(lambda: next(store.points("station", done, 1e11), None))
    assert cli("history", "backup", "wired.yaml", "copy.sqlite").code == 0
    assert len(table(cli("history", "export", "wired.yaml").out)) > 30 * 47
    assert not [alarm for alarm in agent.station()["alarms"] if alarm["code"].startswith("store")]
    assert agent.stop() == 0
    with Store(tmp_path / "copy.sqlite", HistorySettings()) as copy:
        assert copy.state("cycle")["mode"] == "monitor"
        assert next(copy.points("station", done, 1e11))
