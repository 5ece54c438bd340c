"""Writing the files that commands make."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pumpwarden.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write this file into an error for the user."""
    try:
        yield
    except OSError as error:
        if isinstance(error, FileExistsError) and error.filename == str(path):  # It may be about its folder.
            raise InputError(f"{path} exists already; move it away or choose another name") from None
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def write_new(path: Path, text: str) -> None:
    """Never replaces a file with other content: it may hold an afternoon's work."""
    with writing(path):
        if not (path.is_file() and path.read_bytes() == text.encode()):
            with path.open("x", encoding="utf-8") as stream:
                stream.write(text)
