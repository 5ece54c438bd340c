"""The error that users see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """Bad input. The message is one line: the place, the cause and, where known, the remedy."""


class Unavailable(InputError):
    """The station is starting or stopping. Nothing was done, and the same request may be made again shortly."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a name that is not known: the nearest known name, or else the list of them."""
    names = list(known)
    by_fold = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(word.casefold(), by_fold, n=1, cutoff=0.55)
    if close:
        return f"did you mean {by_fold[close[0]]!r}?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
