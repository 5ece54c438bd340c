"""The name by which the tests in `tests/released/`, which are never edited, know `HistoryWriter`."""

from pumpwarden.history.writer import HistoryWriter

Scribe = HistoryWriter
