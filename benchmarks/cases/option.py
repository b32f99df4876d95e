"""The volatility from 100 option prices."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measures import rms
from benchmarks.runner import Runner
from benchmarks.tables import Table, median_seconds

DATA_SETS = 200
MOST_RMSE = 0.0045


def run(runner: Runner) -> Iterator[Table]:
    # With the checks on, so that `coverage` and `fit_check` can use the same fits.
    records = runner.over_seeds("problem=option", DATA_SETS)
    errors = np.array([record.estimate("sigma") - record.truth["sigma"] for record in records])
    table = Table(
        "Volatility from option prices",
        f"Errors in sigma, whose true value is {records[0].truth['sigma']:g}.",
        ["Data sets", "RMSE", "Seconds"],
    )
    table.add(
        len(records),
        rms(errors),
        median_seconds(records),
        target=f"RMSE at most {MOST_RMSE}",
        met=rms(errors) <= MOST_RMSE,
    )
    yield table
