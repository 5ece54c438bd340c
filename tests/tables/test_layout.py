import pytest

from pumpwarden.errors import InputError
from tests.tables.reading import at, read

pytestmark = pytest.mark.usefixtures("any_block_size")

HEADER = "time,Расход,kw\n"
A, B, C = "2024-03-13 10:00,1200.5,40\n", "2024-03-13 11:00,13.25,41\n", "2024-03-13 12:00,14,42.5\n"
CLEAN = HEADER + A + B + C
TIMES = [at(f"2024-03-13T{hour}:00+01:00") for hour in (10, 11, 12)]
VALUES = [[1200.5, 40], [13.25, 41], [14, 42.5]]
COLUMNS = ("Расход", "kw")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1251"])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", ";.", "\t,", "|."])
def test_encodings_and_separators(save, encoding, separator, mark):
    text = CLEAN.replace(",", separator).replace(".", mark).replace("\n", "\r\n")
    assert read(save(text, encoding), COLUMNS) == (TIMES, VALUES, "")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (" TIME , расход ,K W\n" + A + B + C, ""),
        ("time,Расход (м3/ч),kw [kW]\n" + A + B + C, ""),
        (CLEAN.replace("\n", ",\n"), ""),
        (CLEAN.replace("\n", "\r") + "\0" * 64, ""),
        ("Report\nSite,North\nTime,12:00\n" + CLEAN, "3 rows skipped: above the header (lines 1–3)"),
        (HEADER + ",m3/h,kW\n" + A + B + C, "1 row skipped: units (line 2)"),
        (HEADER + A + "\n,,\n" + B + C, "2 rows skipped: empty (lines 3–4)"),
        (HEADER + A + "\ufeff" + HEADER + B + C, "1 row skipped: the header again (line 3)"),
        (HEADER + A + B + "kw,time,Расход\n42.5,2024-03-13 12:00,14\n", "the header again (line 4)"),
        (CLEAN + "Total,1227.75,123.5\n", "1 row skipped: totals (line 5)"),
        (CLEAN + "2024-03-13 13:00,1", "1 row skipped: cut short (line 5)"),
        (HEADER + A + '"2024-03-13 10:30","1","4\n' + B + C, "1 row skipped: cut short (line 3)"),
        (CLEAN + "2024-03-13 13:00,1,5,40\n", "more cells than the header has"),
        (CLEAN + "2024-02-30 13:00,1,5\n", "no readable time, such as '2024-02-30 13:00' (line 5)"),
        (HEADER + C + B + A, ""),
        (HEADER + B + C + A, ""),
        (HEADER + A + B + A + B + C, "2 rows skipped: a repeat of another row (lines 4–5)"),
        (CLEAN + "2024-03-13 12:00,99,42.5\n", "with other values; the first are kept (line 5)"),
        (HEADER + A + B + "2024-03-13 12:00,14,\n2024-03-13 12:00,,42.5\n", "joined to another"),
    ],
)
def test_the_clean_result_and_an_account_of_the_rest(save, text, note):
    times, values, notes = read(save(text), COLUMNS)
    assert (times, values) == (TIMES, VALUES)
    assert note in notes if note else not notes


def test_line_numbers_count_the_lines_inside_a_cell(save):
    _, values, notes = read(save('time,q,remark\n2024-01-01,1,"one\ntwo"\n2024-01-02,Bad,\n'))
    assert values == [[1], [None]]
    assert "1 cell of 'q' with no usable number, such as 'Bad' (line 4)" in notes


def test_rows_that_leave_off_their_empty_cells(save):
    text = "time,q,remark\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3,cleaned\n"
    assert read(save(text))[1:] == ([[1], [2], [3]], "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        (HEADER, ":1: no row under the header"),
        (A + B, ":1: the table has no header"),
        ("Report\ntime,Расход,kwt\n" + A, r":2: there is no column 'kw' \(did you mean 'kwt'\?\)"),
        ("time,Расход,kw,kw\n", "columns 3 and 4 are both 'kw'"),
        ("read,sent,Расход,kw\n2024-01-01,2024-01-02,1,2\n", r"several columns hold times \(read, sent\)"),
        ("time,Расход,kw\n10:00,1,2\n", "has no dates"),
        (HEADER + ",m3/h,kW\n" + A + HEADER + ",L/s,kW\n" + B, ":5: the unit of 'Расход' changes"),
        ("<html><table>", "HTML, XML or JSON"),
        pytest.param(CLEAN + "9" * 200_000, ":5: the line is over the limit", id="long line"),
    ],
)
def test_refusals(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read(save(text), COLUMNS)
