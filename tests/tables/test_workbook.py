import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from pumpwarden.errors import InputError
from pumpwarden.tables import read_table, workbook
from tests.tables.reading import at, read

ROWS = [["time", "q"], [date(2024, 1, 5), 1.234]]


def test_typed_cells_away_from_the_corner(save_book):
    rows = [
        [],
        [None, "Report"],
        [None, "time", "q", "run"],
        [None, None, "m3/h"],
        [None, date(2024, 1, 5), 1.234, True],
        [None, datetime.fromisoformat("2024-01-05T01:00"), "2,5", False],
        [None, 45296 + 2 / 24, "Bad", 0],
    ]
    times, values, notes = read(save_book(Notes=[["Read me"]], Empty=[], Data=rows), ("q", "run"))
    assert times == [at(f"2024-01-05T0{hour}:00+01:00") for hour in range(3)]
    assert values == [[1.234, 1], [2.5, 0], [None, 0]]
    assert "book.xlsx[Data]: 1 cell of 'q' with no usable number, such as 'Bad' (line 7)" in notes


def test_date_and_time_cells_side_by_side(save_book):
    path = save_book(Data=[["Date", "Time", "q"], [date(2024, 1, 5), time(8, 30), 1]])
    assert read(path)[0] == [at("2024-01-05T08:30+01:00")]


def test_a_date_cell_as_text(save_book):
    (row,) = read_table(save_book(Data=ROWS), numbers=["q"], texts=["time"]).rows
    assert (row.line, row.text("time"), row.number("q")) == (2, "2024-01-05", 1.234)


def test_like_sheets_need_a_choice(save_book):
    path = save_book(Jan=ROWS, Feb=[["time", "q"], [date(2024, 2, 5), 2]])
    with pytest.raises(InputError, match="sheets 'Jan', 'Feb'; choose one with --sheet"):
        read(path)
    with pytest.raises(InputError, match="did you mean 'Feb'"):
        read(path, sheet="Febr")
    assert read(path, sheet="feb")[1] == [[2]]


def test_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = "".join(f"<table:table-row>{cell(a)}{cell(b)}</table:table-row>" for a, b in ROWS)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="Data">{rows}</table:table>')
    assert read(tmp_path / "book.ods", decimal=".")[1] == [[1.234]]


def test_content_outranks_the_extension(save, save_book, tmp_path):
    assert read(save("time\tq\n2024-01-05\t2\n", name="export.xls"))[1] == [[2]]
    assert read(save_book(Data=ROWS).rename(tmp_path / "book.csv"))[1] == [[1.234]]


def test_a_workbook_cut_short(save_book):
    path = save_book(Data=ROWS)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path)


def test_a_workbook_that_unpacks_too_large(save_book, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 20)
    path = save_book(Data=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings2.xml", bytes(2 << 20))
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        read(path)


def test_a_stray_cell_in_the_far_corner(save_book):
    book = openpyxl.load_workbook(path := save_book(Data=ROWS))
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="delete any stray cells"):
        read(path)
