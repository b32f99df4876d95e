"""A fit in PEtab's terms: its two tables, and the curve of each observable in each experiment."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ana_cli.observations import Observations
from ana_cli.petab.problem import Petab
from ana_cli.petab.system import STEADY
from ana_cli.petab.tables import IDENTIFIER, Row, number_or_name
from ana_cli.runs.csv_text import Numbers, table_bytes

PLACES = 80  # of a drawn curve


def parameter_table(problem: Petab, values: dict[str, float]) -> bytes:
    rows = problem.tables.parameters
    return _tsv([*rows.values()], "nominalValue", "nominalValue", [values[name] for name in rows])


def simulation_table(problem: Petab, simulated: np.ndarray) -> bytes:
    """From a value for each observation."""
    assert problem.observations.context is not None
    values = simulated[problem.observations.context[:, 0].argsort()].tolist()
    return _tsv(problem.tables.measurements, "measurement", "simulation", values)


def series(problem: Petab) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each observable in each experiment, and its observations."""
    seen, found = problem.observations, dict[tuple[str, str], list[int]]()
    assert seen.context is not None and seen.groups is not None
    for index, (row, group) in enumerate(zip(seen.context[:, 0], seen.groups, strict=True)):
        name = problem.tables.measurements[int(row)]["observableId"]
        found.setdefault((name, seen.group_labels[group]), []).append(index)
    return ((*names, np.array(rows)) for names, rows in found.items())


def at_times(
    problem: Petab, times: np.ndarray | None
) -> tuple[Observations, list[tuple[str, str]]]:
    """A design with each series at these times, or by default all along its own, and each row's
    names. Placeholders are filled as for the last measurement by that time."""
    seen, parts, names = problem.observations, [], []
    assert seen.context is not None
    for *named, rows in series(problem):
        own = np.where(seen.context[rows, 1] == STEADY, math.inf, seen.context[rows, 1])
        rows, own, last = rows[own.argsort()], np.sort(own), own[np.isfinite(own)].max(initial=0)
        places = (
            np.union1d(own, np.linspace(0, last, PLACES * bool(last))) if times is None else times
        )
        parts.append((rows[(own.searchsorted(places, "right") - 1).clip(min=0)], places))
        names += [(named[0], named[1])] * len(places)
    lenders, places = map(np.concatenate, zip(*parts, strict=True))
    context = np.column_stack(
        [seen.context[lenders, 0], np.where(np.isinf(places), STEADY, places)]
    )
    return replace(seen.take(lenders), context=context), names


def _tsv(rows: list[Row], old: str, new: str, values: list[float]) -> bytes:
    """With the values in the place of the column `old`."""
    table = {}
    for name in dict.fromkeys([*(name for row in rows for name in row.cells), old]):
        table[new if name == old else name] = (
            values if name == old else [_cell(row[name]) for row in rows]
        )
    return table_bytes(table, "\t")


def _cell(text: str) -> str | None:
    parts = text.split(";")
    is_safe = all(
        isinstance(number_or_name(one), float) or IDENTIFIER.fullmatch(one) for one in parts
    )
    return Numbers(text) if is_safe and text.isprintable() else text or None
