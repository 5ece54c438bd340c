"""Any file gives sound values or one line of explanation: no other exception, and no warning."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwarden.errors import InputError
from pumpwarden.tables import Request, open_log, read_demand, read_duration_curve, read_table
from pumpwarden.tables.conversion import Kind
from pumpwarden.tables.text import read_text
from tests.tables.reading import ROME

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STAMPS = ["2022-10-30 02:30", "2022-10-30 03:00", "2022-03-27 02:30", "01/02/24", "13/01/2024 9:00", "45000"]
ODDITIES = ["", "1", "-2", "1,234", "1.5", "1e308", "Bad", '"', "L/s", "time", "flow_m3h", "10:00", "\0", "ä"]
CELLS = (
    st.sampled_from(ODDITIES + STAMPS) | st.text(max_size=6) | st.text("0123456789-/:., TZe+", max_size=22)
)
ROWS = st.tuples(st.sampled_from(STAMPS), CELLS, CELLS) | st.lists(CELLS, max_size=4)


@st.composite
def tables(draw):
    rows = [*draw(st.lists(ROWS, max_size=1)), ["time", "flow_m3h", "hours_exceeded"], *draw(st.lists(ROWS))]
    text = "\n".join(map(draw(st.sampled_from(",;\t")).join, rows))
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1251"])), "replace")
    return data[: len(data) - draw(st.integers(0, 3))]


def check_log(path):
    log = open_log(path, Request({"q": "flow_m3h"}, ROME, kinds={"q": Kind("flow")}))
    times, values, _ = (np.concatenate(parts) for parts in zip(*log.chunks(), strict=True))
    assert (np.diff(times) > 0).all()
    assert len(times) == log.rows
    assert not np.isinf(values).any()


def check_demand(path):
    flows = read_demand(path, timezone=ROME).flows_m3h
    assert (np.isfinite(flows) & (flows >= 0)).all()


@pytest.mark.slow
@settings(max_examples=200)
@given(tables() | st.binary(max_size=200).filter(lambda data: not data.startswith(b"PK")))
def test_any_file(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(data)
    table = partial(read_table, numbers=["flow_m3h"], texts=["time"])
    for reader in (check_log, check_demand, read_duration_curve, table, partial(read_text, max_bytes=9999)):
        try:
            reader(path)
        except InputError as error:
            message = str(error)
            assert message.startswith(str(path))
            assert "\n" not in message
