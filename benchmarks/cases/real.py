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

CREDIT = (
    "The series are in the public domain. They are published by FRED (Federal Reserve Bank of "
    "St. Louis), the Federal Reserve Board and the US Treasury."
)
MOST_SIGMA_ERROR = 0.05
STDERR_TOLERANCE = 0.2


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
    records = {}
    for series in SERIES:
        path = Path(folder, series.file)
        overrides = ["problem=cir", f"data.path={path}", *series.selection]
        records[series] = runner.keep(fit(runner.sized(overrides, rows=False)).record())
    yield _estimates(records)
    yield _checks(records)


def _estimates(records: dict[Series, Record]) -> Table:
    table = Table(
        "CIR on real rates",
        f"{CREDIT} Standard errors are in brackets. The MLE's assume that CIR is true, and are "
        "the unit of the distance.",
        ["Series", "Scalar", "ANA", "Exact MLE", "Distance", "Difference"],
    )
    for series, record in records.items():
        for name in NAMES:
            own, exact = record.parameters.get(name), record.reference.get(name)
            distance = record.distance_from_mle(name)
            gap = record.estimate(name) / exact.estimate - 1 if exact else float("nan")
            target, met = "within one standard error", abs(distance) <= 1
            if name == "sigma":
                target, met = f"within {MOST_SIGMA_ERROR:.0%}", abs(gap) <= MOST_SIGMA_ERROR
            cells = series.label, name, _shown(own), _shown(exact), f"{distance:+.2f}"
            if series.near_mle:
                table.add(*cells, f"{gap:+.1%}", target=target, met=met)
            else:
                table.add(*cells, f"{gap:+.1%}")
    return table


def _checks(records: dict[Series, Record]) -> Table:
    table = Table("Checks on real rates", "From the same fits.", ["Series", "Check", "Finding"])
    for series, record in records.items():
        work = f"{record.status} in {record.seconds:.2f} s, {record.simulations:,} simulator calls"
        table.add(series.label, "status", work)
        check = record.fit
        finding = check and "; ".join([f"p = {check.p_value:.2g}", *check.misfit[:1]])
        if series.is_long:
            met = check is not None and not check.adequate
            table.add(series.label, "fit", finding, target="rejects CIR", met=met)
        else:
            table.add(series.label, "fit", finding)
        if expected := series.sigma_stderr:
            error = record.parameters["sigma"].stderr if record.parameters else None
            target = f"within {STDERR_TOLERANCE:.0%} of {expected}"
            met = error is not None and abs(error / expected - 1) <= STDERR_TOLERANCE
            table.add(series.label, "standard error of sigma", error, target=target, met=met)
        if series.unidentified:
            weak = [name for name, one in record.parameters.items() if one.identified is False]
            target, met = f"names {series.unidentified}", series.unidentified in weak
            table.add(series.label, "not identified", weak or None, target=target, met=met)
    return table


def _shown(estimate: Estimate | None) -> str | None:
    if estimate is None:
        return None
    return f"{estimate.estimate:.4g}" + (f" ({estimate.stderr:.2g})" if estimate.stderr else "")
