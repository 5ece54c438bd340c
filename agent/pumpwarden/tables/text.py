"""Text files as people save them: any byte-order mark, UTF-16, Windows code pages, any line ending."""

from __future__ import annotations

import codecs
import io
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pumpwarden.errors import InputError

_SAMPLE_BYTES = 1 << 16
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_WORD = re.compile(r"[^\W\d_]+")
_LOWER, _UPPER = "[а-яёіўїєґ]", "[А-ЯЁІЎЇЄҐ]"
# Lower case, capitals or joined words (РасходВоды), perhaps after a symbol (Qнас) or a prefix (кВт).
_CYRILLIC_WORD = re.compile(
    rf"(?=..)[A-Zкм]?(?:{_UPPER}+|{_LOWER}+|(?:{_UPPER}{_LOWER}{{2,}})+|{_UPPER}{_LOWER})"
)
_OTHER_PAGES = ["cp1250", "cp1253", "cp1254", "cp1257", "cp866", "koi8_r", "cp932", "gb18030", "cp949"]


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None, hint: str = "") -> str:
    """A small file's text, with "\\n" ending each line. `hint` is the remedy for an unclear code page."""
    with open_binary(path, max_bytes) as stream:
        data = stream.read(max_bytes)
    codec = detect_encoding(io.BytesIO(data), path, encoding, hint)
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(codec, "replace").count("\n") + 1
        raise InputError(f"{path}:{line}: this line is not {codec} text; save the file as UTF-8") from None
    text = unicodedata.normalize("NFC", text)  # macOS may save a letter and its accent apart
    # Ctrl-Z ends files written by DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def open_binary(path: Path, max_bytes: int) -> Iterator[BinaryIO]:
    """Open a regular file of bounded size. Any failure to read it becomes an InputError."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; name a file in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device; save its content to a file first")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: the file has {size_text(status.st_size)}, over the limit of "
                f"{size_text(max_bytes)}; check that it is the right file, or split it"
            )
        with path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def size_text(size: int) -> str:
    for unit, shift in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size >> shift:
            return f"{size / (1 << shift):.4g} {unit}"
    return f"{size} bytes"


def detect_encoding(stream: BinaryIO, path: Path, encoding: str | None = None, hint: str = "") -> str:
    """The codec of a stream, which is left at its start. A byte-order mark outranks `encoding`."""
    if encoding is not None:
        try:
            b"\xff\n\0\0".decode(encoding, "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"{path}: {encoding!r} is not a known encoding; try utf-8, utf-16, cp1251 or cp1252"
            ) from None
    head = stream.read(_SAMPLE_BYTES)
    stream.seek(0)
    codec = next((name for mark, name in _MARKS.items() if head.startswith(mark)), encoding)
    if codec is None or codecs.lookup(codec).name == "utf-16":
        codec = _utf16(head) or codec
    try:
        text = codecs.getincrementaldecoder(codec or "latin-1")("replace").decode(head)
    except UnicodeError:
        raise InputError(f"{path}: this is not {codec} text; name another encoding") from None
    # A logger that loses power leaves a tail of NULs, which does not make its file binary.
    text = re.sub(r"(?<=\n)\0{8,}", "", text).rstrip("\0")
    if len(_CONTROL.findall(text)) > len(text) / 50 or (head and not head.strip(b"\0")):
        raise InputError(f"{path}: this is a binary file, not text; check that it is the right file")
    return codec or _code_page(stream, path, hint or "save the file as UTF-8")


def _utf16(head: bytes) -> str | None:
    """Without a mark, UTF-16 shows in the zero half of each digit, space and line ending."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 20 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(stream: BinaryIO, path: Path, hint: str) -> str:
    sample, line = _foreign_lines(stream)
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    # Legacy text almost never forms valid UTF-8, so a few bad bytes among good ones are damage.
    if text.count("\ufffd") * 4 <= sum(char > "\x7f" for char in text):
        return "utf-8"
    cyrillic, western = sample.decode("cp1251", "replace"), sample.decode("cp1252", "replace")
    if cyrillic == western and "\ufffd" not in western:
        return "cp1252"
    is_cyrillic, is_western = _reads_as_cyrillic(cyrillic), _reads_as_western(western)
    if is_cyrillic != is_western:
        return "cp1251" if is_cyrillic else "cp1252"
    if not is_cyrillic:
        from charset_normalizer import from_bytes

        # It guesses on any input, so only a language that it recognises counts.
        best = from_bytes(sample, cp_isolation=["cp1251", "cp1252", *_OTHER_PAGES]).best()
        if best is not None and best.coherence > 0.3 and best.chaos < 0.1:
            return best.encoding
    start = max(0, next(i for i, char in enumerate(western) if char > "\x7f") - 10)
    one, other = (page[start : start + 30].split("\n")[0].strip() for page in (cyrillic, western))
    raise InputError(
        f"{path}:{line}: the encoding is unclear: {one!r} in cp1251, {other!r} in cp1252; {hint}"
    )


def _foreign_lines(stream: BinaryIO) -> tuple[bytes, int]:
    """The first lines that are not ASCII, however deep in the file, and the number of the first."""
    sample, first, seen = b"", 0, 0
    while len(sample) < _SAMPLE_BYTES and (block := stream.read(_SAMPLE_BYTES) + stream.readline(4096)):
        if not block.isascii():
            lines = block.splitlines(keepends=True)
            first = first or seen + next(n for n, line in enumerate(lines, 1) if not line.isascii())
            sample += b"".join(line for line in lines if not line.isascii())
        if not first:
            seen += block.count(b"\n")
    stream.seek(0)
    return sample, first


def _reads_as_cyrillic(text: str) -> bool:
    """Cyrillic words stand apart from Latin letters, and have Cyrillic's own letters and case."""
    # Bytes of East Asian and DOS code pages turn into stray signs.
    good, bad = 0, 2 * len(re.findall(r"[¤¦¬®¶‡†‰‹›\ufffd]|[А-я][±µ§©][А-я]", text))
    for word in _WORD.findall(text):
        if word.isascii():
            continue
        if _CYRILLIC_WORD.fullmatch(word):
            good += len(word)
        elif len(word) > 1:
            bad += len(word)
    good += 3 * len(re.findall(r"м3|л/с", text))
    return good >= 3 and good > 3 * bad


def _reads_as_western(text: str) -> bool:
    """Accented letters sit among plain ones, and signs such as ³ and € never sit inside a word."""
    if "\ufffd" in text or re.search(r"[A-Za-z][£¥³¹¼½¾¿][a-gi-z]", text):
        return False
    words = [word for word in _WORD.findall(re.sub(r"[²³µºª]", " ", text)) if not word.isascii()]
    foreign = sum(not re.search(r"[A-Za-z]", word) or bool(re.search(r"[^ -~]{4}", word)) for word in words)
    return foreign <= len(words) / 2
