"""How much a file may hold, and how little."""

from ana_cli.errors import InputError

MAX_BYTES = 400_000_000
MAX_UNPACKED_BYTES = 150_000_000  # of a workbook or a compressed file
MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 25_000_000
MAX_TABLES = 1_000
MAX_LINE = 1_000_000  # characters
MIN_ROWS = 10  # of a block that is taken for the table, where a file offers several


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"The file is too large: it has more than the limit of {limit:,} {what}. Save the "
            "rows and columns that you need as a smaller CSV file."
        )


def check_shape(rows: int, columns: int) -> None:
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(columns, MAX_COLUMNS, "columns")
    check_limit(rows * columns, MAX_CELLS, "cells")
