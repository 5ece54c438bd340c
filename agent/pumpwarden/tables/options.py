"""What the user says about a file that cannot speak for itself."""

from __future__ import annotations

from dataclasses import dataclass

from pumpwarden.errors import InputError


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {self.decimal!r} is not a decimal mark; give '.' or ','")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: {self.date_order!r} is not an order; give dmy, mdy or ymd")


DETECT = TableOptions()
