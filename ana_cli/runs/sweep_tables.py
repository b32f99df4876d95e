"""A sweep as tables: summary.csv and bootstrap.csv in full, and shorter ones to read."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ana_cli.bands import ENOUGH_FOR_PERCENTILES
from ana_cli.result import Estimate
from ana_cli.runs import ranking
from ana_cli.runs.atomic import write_atomically
from ana_cli.runs.csv_text import table_bytes
from ana_cli.runs.replicates import Interval, Pool
from ana_cli.runs.sweeps import UNREADABLE, SweepRun, telling_keys, varied_keys
from ana_cli.runs.wording import TextTable, digits_to_resolve, number, with_error

SUMMARY = "summary.csv"
BOOTSTRAP = "bootstrap.csv"


def write_sweep_tables(folder: Path, runs: list[SweepRun], pools: list[Pool]) -> list[Path]:
    keys = varied_keys(runs)
    tables = {folder / SUMMARY: [_summary_row(run, keys) for run in runs]}
    intervals = [
        {"run": pool.first.name, **asdict(interval), "replicates": len(pool.replicates)}
        for pool in pools
        for interval in pool.intervals()
    ]
    if intervals:
        tables[folder / BOOTSTRAP] = intervals
    for path, rows in tables.items():
        header = dict.fromkeys(key for row in rows for key in row)
        columns = {key: [_finite(row.get(key)) for row in rows] for key in header}
        write_atomically(path, table_bytes(columns))
    return list(tables)


def ranking_table(runs: list[SweepRun], pools: list[Pool]) -> TextTable:
    """Every run but the pooled replicates."""
    pooled = {run.name for pool in pools for run in pool.replicates}
    shown = [run for run in runs if run.name not in pooled]
    keys, several = telling_keys(shown), _has_several_data_sets(runs)
    working = [run.result for run in shown if not run.has_failed]
    scalars = dict.fromkeys(name for result in working for name in result.parameters)
    rows = []
    for run in shown:
        result = run.result
        estimates = {} if run.has_failed else result.parameters
        # A list of pairs, since a user's parameter may share its name with a column.
        rows.append(
            [
                ("Run", run.name),
                ("Data", str(run.data or "") if several else ""),
                ("Rank", str(run.rank or "")),
                *((key, setting_text(run, key)) for key in keys),
                ("Status", result.status),
                *_by_likelihood(run, runs).items(),
                ("Distance", "" if run.has_failed else number(result.distance, 3)),
                *((name, _flagged(estimates.get(name))) for name in scalars),
                ("Fit p", f"{result.fit.p_value:.2g}" if result.fit else ""),
                ("Seconds", f"{result.seconds:,.1f}" if result.iterations else ""),
            ]
        )
    kept = [column for column in zip(*rows, strict=True) if any(cell for _, cell in column)]
    cells = [[column[row][1] for column in kept] for row in range(len(rows))]
    return TextTable([column[0][0] for column in kept], cells)


def _by_likelihood(run: SweepRun, runs: list[SweepRun]) -> dict[str, str]:
    best = next((one.standing for one in runs if one.data == run.data and one.rank == 1), None)
    found = ranking.cells(run.standing, best) if run.standing and best and run.rank else {}
    return {key: found.get(key, "") for key in ("Log-likelihood", "Log-evidence", "Shortfall")}


def ranking_notes(runs: list[SweepRun]) -> Iterator[str]:
    estimates = [
        one for run in runs if not run.has_failed for one in run.result.parameters.values()
    ]
    results = [run.result for run in runs if not run.has_failed]
    truths = [{name: number(value) for name, value in one.truth.items()} for one in results]
    exact = [{name: with_error(value) for name, value in one.reference.items()} for one in results]
    for label, found in (("Truth", truths), ("Exact MLE", exact)):
        if found and found[0] and all(one == found[0] for one in found):
            yield f"{label}: {', '.join(f'{name} {text}' for name, text in found[0].items())}."
    yield from ranking.notes([run.standing for run in runs if run.standing and run.rank])
    if any(run.rank for run in runs):
        yield "Distance: between observed and simulated rows, whatever the loss. Lower is better."
    else:
        yield "No run is ranked: that takes a main fit whose checks have measured a distance."
    if _has_several_data_sets(runs):
        yield "Data: runs with the same number saw the same observations. Only those compare."
    if any(one.stderr is not None for one in estimates):
        yield "In brackets: standard errors."
    if any(one.identified is False for one in estimates):
        yield "?: the data do not determine this value."


def failures(runs: list[SweepRun]) -> Iterator[str]:
    for run in runs:
        if run.has_failed:
            verb = "cannot be read" if run.result.status == UNREADABLE else "failed"
            yield f"Run {run.name} {verb}: {run.result.message}"


def pool_heading(pool: Pool) -> str:
    count = len(pool.replicates)
    if pool.main:
        text = f"Bootstrap of run {pool.main.name}, from {count} replicates."
    else:
        text = f"Bootstrap from {count} replicates like run {pool.first.name}, with no main fit."
    if pool.left_out:
        text += f" Runs left out: {', '.join(run.name for run in pool.left_out)}."
    if stopped := sum(run.result.status != "converged" for run in pool.replicates):
        text += f" {stopped} of the replicates did not converge."
    if count < ENOUGH_FOR_PERCENTILES:
        text += f" Below {ENOUGH_FOR_PERCENTILES} replicates, intervals assume a normal spread."
    return text


def pool_table(pool: Pool) -> TextTable:
    shown = ("value", "mean", "std", "0.05", "0.5", "0.95")
    return TextTable.of([_pool_row(one) for one in pool.intervals() if one.statistic in shown])


def setting_text(run: SweepRun, key: str) -> str:
    if key not in run.settings:
        return ""
    value = run.settings[key]
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _pool_row(interval: Interval) -> dict[str, str]:
    digits = digits_to_resolve(interval.high, interval.stderr)
    labels = {"value": "", "0.05": " 5%", "0.5": " median", "0.95": " 95%"}
    return {
        "Quantity": interval.name + labels.get(interval.statistic, f" {interval.statistic}"),
        "Estimate": number(interval.estimate, digits),
        "Std. error": number(interval.stderr, 2),
        "95% interval": f"[{number(interval.low, digits)}, {number(interval.high, digits)}]",
    }


def _summary_row(run: SweepRun, keys: list[str]) -> dict[str, Any]:
    """Columns are named by their place in config.yaml and result.json, so none can collide."""
    result = run.result
    row: dict[str, Any] = {"run": run.name, "data": run.data, "rank": run.rank}
    for key in keys:
        value = run.settings.get(key)
        row[f"config.{key}"] = setting_text(run, key) if isinstance(value, list) else value
    row |= {
        "status": result.status,
        "distance": result.distance,
        "log_likelihood": (own := (not result.sampler and run.standing) or result).log_likelihood,
        "aic": own.aic,
        **({"log_evidence": result.log_evidence} if result.sampler else {}),
        "fit.p_value": result.fit and result.fit.p_value,
        "fit.adequate": result.fit and result.fit.adequate,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "simulations": result.simulations,
        "message": result.message,
    }
    if run.has_failed:
        return row
    for name, value in result.parameters.items():
        low, high = value.ci95 or (None, None)
        cells = {"estimate": value.estimate, "stderr": value.stderr, "ci95_low": low}
        cells |= {"ci95_high": high, "identified": value.identified}
        row |= {f"parameters.{name}.{key}": cell for key, cell in cells.items()}
    for name, law in result.distributions.items():
        row |= {f"distributions.{name}.mean": law.mean, f"distributions.{name}.std": law.std}
    return row


def _flagged(value: Estimate | None) -> str:
    return with_error(value) + " ?" * (value is not None and value.identified is False)


def _has_several_data_sets(runs: list[SweepRun]) -> bool:
    return len({run.data for run in runs} - {None}) > 1


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
