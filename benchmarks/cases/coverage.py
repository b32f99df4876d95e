"""How often the 95% intervals hold the truth, and how wide they are."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import Record
from benchmarks.measures import Z_95, coverage, interval
from benchmarks.runner import Runner
from benchmarks.tables import COST, Table, cost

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
        "Coverage of the 95% intervals",
        "A missing interval counts as one that misses. In poisson, sigma is fitted beside the law "
        f"of mu, with `{SENSORS}`.",
        ["Problem", "Scalar", "Data sets", "Coverage", "Open or missing", *COST],
    )
    found = {}
    for study, (overrides, count, least, most) in STUDIES.items():
        records = found[study] = runner.over_seeds(overrides, count)
        for name, truth in records[0].truth.items():
            share = coverage([record.parameters.get(name) for record in records], truth)
            table.add(
                study,
                name,
                len(records),
                f"{share:.1%}",
                sum(not math.isfinite(_width(record, name)) for record in records),
                *cost(records),
                target=f"{least:.0%} to {most:.0%}",
                met=least <= share <= most,
            )
    yield table
    yield _widths(found["cir"])


def _width(record: Record, name: str) -> float:
    low, high = interval(record.parameters.get(name))
    return math.inf if math.isnan(low) else high - low


def _widths(records: Sequence[Record]) -> Table:
    table = Table(
        "Width of CIR's intervals",
        "Medians over the paths that have an exact MLE, whose width is 2 x 1.96 standard errors.",
        ["Scalar", "Paths", "Width", "The MLE's", "Ratio"],
    )
    for name in records[0].truth:
        pairs = [
            (_width(record, name), 2 * Z_95 * error)
            for record in records
            if name in record.reference and (error := record.reference[name].stderr)
        ]
        own, exact = np.median(pairs, axis=0) if pairs else (math.nan, math.nan)
        ratio, target = own / exact, f"at most {MOST_WIDTH}"
        table.add(name, len(pairs), own, exact, ratio, target=target, met=ratio <= MOST_WIDTH)
    return table
