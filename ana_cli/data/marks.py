"""Columns that say how a row counts: its weight, and whether it is censored."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ana_cli.data.remarks import Remarks, counted
from ana_cli.data.table import Column
from ana_cli.errors import InputError
from ana_cli.observations import Observations

MOST_REPEATED = 200_000  # rows; larger totals are repeated in proportion, and keep weights

_LIMIT = re.compile(r"([<>≤≥])=?\s*([-+.,]?\d.*)")
_RULES = {
    "weights": "Each must be a finite number, from 0 up.",
    "censored": "Write 1 if the true value is below the recorded one, -1 if above, and else 0.",
}


def split_limits(column: Column) -> tuple[Column, np.ndarray]:
    """From cells such as <0.4, their limits, and the flags of `problem.censored`."""
    cells = [] if column.stored is not None else column.cells()
    if not re.search("[<>≤≥]", "".join(cells)):
        return column, np.zeros(len(cells if column.stored is None else column.stored))
    found = [_LIMIT.fullmatch(cell.strip()) for cell in cells]
    bare = [one[2] if one else cell for one, cell in zip(found, cells, strict=True)]
    flags = [0 if one is None else 1 if one[1] in "<≤" else -1 for one in found]
    return replace(column, cells=bare.copy), np.array(flags, float)


def guessed_flags(
    flags: np.ndarray, values: np.ndarray, source: str, in_order: bool, remarks: Remarks
) -> np.ndarray:
    """Those that the file gives by itself, for the rows that were observed."""
    flags = np.nan_to_num(flags)
    way_out = "To fit the values as they stand, set problem.censored=none"
    if in_order:
        raise InputError(
            f"{source} marks censored values, which a series cannot take. {way_out}, and apply the "
            "limit in the simulator. Or make those values missing."
        )
    limits, measured = values[flags > 0], values[flags == 0]
    if (np.isnan(limits).any() or (limits <= 0).any()) and (
        measured[~np.isnan(measured)] > 0
    ).all():
        raise InputError(
            f"{source} marks values below a limit, but some of those rows hold 0 or nothing. Write "
            f"the limit there. {way_out}."
        )
    remarks.guess(
        "censored", f"{source} marks {counted(int((flags != 0).sum()), 'value')} as censored."
    )
    return flags


def marked(found: Observations, marks: Mapping[str, np.ndarray], lines: np.ndarray) -> Observations:
    """`marks` has a value for each of the rows, which a message numbers as `lines`."""
    for key, values in marks.items():
        is_sound = np.isin(values, (-1, 0, 1))
        if key == "weights":
            is_sound = np.isfinite(values) & (values >= 0)
        if not is_sound.all():
            first = int(is_sound.argmin())
            value = "missing" if np.isnan(values[first]) else f"{values[first]:g}"
            raise InputError(f"problem.{key} is {value} in row {lines[first]}. {_RULES[key]}")
    if (flags := marks.get("censored")) is not None and flags.any():
        _check_censored(found, flags)
        found = replace(
            found,
            censored=flags,
            summary=found.summary | {"rows_censored": int((flags != 0).sum())},
        )
    return found if "weights" not in marks else _repeated(found, marks["weights"])


def _check_censored(found: Observations, flags: np.ndarray) -> None:
    if (width := len(found.columns)) > 1:
        raise InputError(
            f"problem.censored is for one fitted column, and there are {width}. Give each value a "
            "row of its own, and tell the columns apart by a covariate."
        )
    if found.context is None and (flags == flags[0]).all():
        raise InputError(
            f"All {counted(len(flags), 'row')} are censored on the same side, so nothing limits "
            "the fit. In problem.censored, 0 marks a value that was measured."
        )


def _repeated(found: Observations, weights: np.ndarray) -> Observations:
    """Repeats serve every backend and check. What they cannot express is left to a likelihood."""
    if not 0 < (total := weights.sum()) < np.inf:
        raise InputError(f"problem.weights add up to {total:g}, so there is nothing to fit.")
    share = min(max(MOST_REPEATED, len(weights)) / total, 1)
    copies = np.maximum((share * weights).round(), weights > 0).astype(int)
    rows = np.arange(len(weights)).repeat(copies)
    rest = None if np.array_equal(copies, weights) else weights[rows] / copies[rows]
    return replace(
        found.kept(rows), weights=rest, summary=found.summary | {"total_weight": float(total)}
    )
