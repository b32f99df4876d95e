"""CIR on US government interest rates, beside the exact MLE. The files are not shipped."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ana_cli.result import Estimate
from benchmarks.cases.cir import NAMES
from benchmarks.fits import Record, fit
from benchmarks.runner import Runner
from benchmarks.tables import Table

CREDIT = "The series are in the public domain."
MOST_SIGMA_ERROR = 0.05
STDERR_TOLERANCE = 0.2
TARGET = "the first two near the MLE, long series rejected, and the last one's kappa called open"


@dataclass(frozen=True)
class Series:
    label: str
    file: str
    selection: tuple[str, ...]
    near_mle: bool = False  # its estimates have targets
    is_long: bool = False  # long enough that the fit check must reject CIR
    sigma_stderr: float | None = None  # the robust standard error expected of sigma
    unidentified: str | None = None


_WINDOW = ("data.start=1990-01-01", "data.end=2006-12-31")
SERIES = (
    Series(
        "Fed funds, monthly, 1963-98 (FRED)",
        "fred_FEDFUNDS_old.csv",
        ("data.start=1963-01-01", "data.end=1998-12-31"),
        near_mle=True,
        is_long=True,
        sigma_stderr=0.0065,
    ),
    Series(
        "3-month bill, daily, 1990-2006 (FRED)",
        "fred_DTB3_old.csv",
        _WINDOW,
        near_mle=True,
        is_long=True,
    ),
    Series(
        "1-year yield, daily, 1990-2006 (Federal Reserve Board)",
        "frb_H15.csv",
        (*_WINDOW, "data.column=RIFLGFCY01_N.B"),
        is_long=True,
    ),
    Series(
        "10-year yield, daily, 2023 (US Treasury)",
        "treasury_daily_2023.csv",
        ("data.column=10 Yr",),
        unidentified="kappa",
    ),
)


def run(runner: Runner) -> Iterator[Table]:
    folder = os.environ.get("ANA_REAL_DATA")
    if not folder:
        files = ", ".join(f"`{series.file}`" for series in SERIES)
        yield Table(
            "CIR on real rates", f"Skipped: set ANA_REAL_DATA to a folder with {files}.", []
        )
        return
    table = Table(
        "CIR on real rates",
        f"{CREDIT} Each cell has ANA's estimate and error, then the exact MLE and its model-based "
        "error.",
        ["Series", *NAMES, "Fit check"],
    )
    for series in SERIES:
        overrides = ["problem=cir", f"data.path={Path(folder, series.file)}", *series.selection]
        record = runner.keep(fit(runner.sized(overrides, rows=False)).record())
        sides = record.parameters, record.reference
        cells = ["; ".join(_shown(side.get(name)) for side in sides) for name in NAMES]
        verdict = record.fit and ("passes" if record.fit.adequate else "rejects")
        table.add(series.label, *cells, verdict, target=TARGET, met=_is_met(series, record))
    yield table


def _is_met(series: Series, record: Record) -> bool:
    if record.fit is None:
        return False
    sigma, holds = record.parameters["sigma"], [not (series.is_long and record.fit.adequate)]
    if series.near_mle:
        holds += [abs(record.distance_from_mle(name)) <= 1 for name in ("kappa", "tau")]
        holds += [abs(sigma.estimate / record.reference["sigma"].estimate - 1) <= MOST_SIGMA_ERROR]
    if series.sigma_stderr:
        holds += [abs((sigma.stderr or 0) / series.sigma_stderr - 1) <= STDERR_TOLERANCE]
    if series.unidentified:
        holds += [record.parameters[series.unidentified].identified is False]
    return all(holds)


def _shown(estimate: Estimate | None) -> str:
    if estimate is None:
        return "none"
    return f"{estimate.estimate:.3g}" + (f" ({estimate.stderr:.2g})" if estimate.stderr else "")
