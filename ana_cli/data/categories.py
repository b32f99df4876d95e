"""A covariate of text, as a column of 0 and 1 for each of its labels but the first."""

import numpy as np
import pandas as pd

from ana_cli.data.cells import is_missing
from ana_cli.data.grid import as_written
from ana_cli.data.remarks import Remarks, listing, printable, quote
from ana_cli.data.table import Column
from ana_cli.errors import InputError

MOST_LABELS = 50


def indicators(column: Column, used: np.ndarray, remarks: Remarks) -> pd.DataFrame:
    """NaN where the label is missing. The labels are those of the `used` rows, sorted."""
    cells = pd.Series([printable(as_written(cell)) for cell in column.cells()], dtype=object)
    cells = cells.where(~cells.map(is_missing).astype(bool))
    labels = sorted(set(cells[used].dropna()))
    if not 1 < len(labels) <= MOST_LABELS:
        raise InputError(
            f"The covariate {quote(column.name)} is text with {len(labels):,} different label(s), "
            f"and a category needs 2 to {MOST_LABELS}. Leave it out, or write it as numbers."
        )
    remarks.note(
        f"The covariate {quote(column.name)} gives the simulator a column of 0 and 1 for each of "
        f"{listing(labels[1:], MOST_LABELS)}, in that order. All are 0 for {quote(labels[0])}."
    )
    columns = {f"{column.name}={label}": (cells == label) * 1.0 for label in labels[1:]}
    return pd.DataFrame(columns).where(cells.notna())
