import openpyxl
import pytest

from pumpwarden.tables import ordering, source


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8", name="table.csv"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.fixture
def save_book(tmp_path):
    def save_book(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save_book


@pytest.fixture(params=["one block", "tiny blocks"])
def any_block_size(request, monkeypatch):
    """No result may depend on where a block happens to end."""
    if request.param == "tiny blocks":
        monkeypatch.setattr(source, "_BLOCK_CHARS", 40)
        monkeypatch.setattr(ordering, "_CHUNK_CELLS", 8)
