"""How often the 95% intervals hold the truth, and how wide they are."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import Record
from benchmarks.measures import Z_95, coverage, interval
from benchmarks.runner import Runner
from benchmarks.tables import Table

SENSORS = "problem.options.sensors=[0.1,0.3,0.5,0.7,0.9] problem.values.noise=0.002"
# Overrides, data sets, and the least and most coverage. Of 40 true 95% intervals, all cover one
# time in eight and fewer than 34 one time in 300, so that study has a wider band.
STUDIES = {
    "cir": ("problem=cir", 200, 0.92, 0.98),
    "option": ("problem=option", 200, 0.92, 0.98),
    "poisson, 5 noisy sensors": (f"problem=poisson {SENSORS}", 40, 0.85, 1.0),
}
MOST_WIDTH = 1.15


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Intervals on the built-in problems",
        "The width is the median, over that of the exact MLE's symmetric interval.",
        ["Problem", "Scalar", "Data sets", "Coverage", "Width"],
    )
    for study, (overrides, count, least, most) in STUDIES.items():
        records = runner.over_seeds(overrides, count)
        for name, truth in records[0].truth.items():
            share = coverage([record.parameters.get(name) for record in records], truth)
            width = _over_exact(records, name)
            table.add(
                study,
                name,
                len(records),
                f"{share:.1%}",
                width,
                target=f"{least:.0%}-{most:.0%}; {MOST_WIDTH}",
                met=least <= share <= most and not width > MOST_WIDTH,
            )
    yield table


def _width(record: Record, name: str) -> float:
    low, high = interval(record.parameters.get(name))
    return math.inf if math.isnan(low) else high - low


def _over_exact(records: Sequence[Record], name: str) -> float:
    pairs = [
        (_width(record, name), 2 * Z_95 * error)
        for record in records
        if name in record.reference and (error := record.reference[name].stderr)
    ]
    return float(np.divide(*np.median(pairs, axis=0))) if pairs else math.nan
