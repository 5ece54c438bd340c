"""The one reader of users' tables: CSV and workbooks, as people save them.

`source` and `workbook` give rows of cells, `layout` finds the header, `body` keeps the rows of data,
`cells`, `times` and `clock` read values, and `table`, `series`, `demand` and `prices` are the readers.
For a log, `shape` finds what goes with each value, `records` reads it, and `merging` makes rows of it.
"""

from pumpwarden.tables.demand import Demand, read_demand, read_duration_curve
from pumpwarden.tables.export import write_csv
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import TableOptions
from pumpwarden.tables.prices import read_prices
from pumpwarden.tables.request import Request
from pumpwarden.tables.series import open_log
from pumpwarden.tables.table import Row, read_table

__all__ = [
    "Demand",
    "Notes",
    "Request",
    "Row",
    "TableOptions",
    "open_log",
    "read_demand",
    "read_duration_curve",
    "read_prices",
    "read_table",
    "write_csv",
]
