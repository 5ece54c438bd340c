import pytest

from pumpwarden.errors import InputError
from pumpwarden.tables.text import read_text

RUSSIAN = "name: Насосная станция №2\nflow: 120  # м3/ч\n"
FINNISH = "name: Blominmäki\nflow: 120  # m³/h\n"


def read(tmp_path, data, **options):
    path = tmp_path / "station.yaml"
    path.write_bytes(data)
    return read_text(path, max_bytes=1 << 20, **options)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_in_any_form(tmp_path, codec, ending):
    assert read(tmp_path, (RUSSIAN + FINNISH).replace("\n", ending).encode(codec)) == RUSSIAN + FINNISH


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        (RUSSIAN, "cp1251"),
        ("time;Q, м3/ч\n", "cp1251"),
        ("name: ВНС-2\n", "cp1251"),
        ("name: Помпавая станцыя ў Мінску\n", "cp1251"),
        (FINNISH, "cp1252"),
        ("# débit à l'été, 5 € – 20 °C\n", "cp1252"),
        ("# Größe\n", "cp1252"),
        ("flow (m³/h)\n", "cp1252"),
        ("# 20 °C\n", "cp1252"),
        pytest.param("a: 1\n" * 30_000 + RUSSIAN, "cp1251", id="deep in the file"),
    ],
)
def test_windows_code_pages(tmp_path, text, codec):
    assert read(tmp_path, text.encode(codec)) == text


def test_an_unclear_code_page_is_not_guessed(tmp_path):
    data = b"format: 1\nname: \xc0\n"
    with pytest.raises(InputError, match=r"yaml:2: .*'name: А' in cp1251, 'name: À' in cp1252; say which"):
        read(tmp_path, data, hint="say which")
    assert read(tmp_path, data, encoding="cp1251") == "format: 1\nname: А\n"


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (bytes(range(256)), None, "binary file"),
        (bytes(100), None, "binary file"),
        pytest.param(b"a" * (2 << 20), None, "2 MiB, over the limit of 1 MiB", id="large"),
        (b"a\n\xff\n", "utf-8", ":2: this line is not utf-8"),
        (b"a", "klingon", "not a known encoding"),
        (b"a", "hex", "not a known encoding"),
    ],
)
def test_refusals(tmp_path, data, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data, encoding=encoding)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent", max_bytes=10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, max_bytes=10)


@pytest.mark.parametrize(("text", "codec"), [("name: 看港背辫\n", "gbk"), ("name: Насосная\n", "koi8_r")])
def test_other_code_pages_do_not_pass_for_cyrillic(tmp_path, text, codec):
    with pytest.raises(InputError, match="encoding is unclear"):
        read(tmp_path, text.encode(codec))
    assert read(tmp_path, text.encode(codec), encoding=codec) == text
