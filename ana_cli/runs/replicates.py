"""Runs that differ only in `replicate`, pooled into bootstrap intervals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ana_cli.bands import BOOTSTRAP_LEVELS, band
from ana_cli.result import Result
from ana_cli.runs.sweeps import SweepRun
from ana_cli.vectors import whole_name
from ana_cli.vocabulary import FINISHED


@dataclass(frozen=True)
class Interval:
    name: str
    statistic: str  # "value" for a scalar; for a distribution "mean", "std" or a quantile's level
    estimate: float | None  # of the main fit
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Pool:
    main: SweepRun | None  # replicate 0
    replicates: list[SweepRun]
    left_out: list[SweepRun]  # unfinished, repeated, or on other observations

    @property
    def first(self) -> SweepRun:
        return self.main or self.replicates[0]

    def intervals(self) -> Iterator[Interval]:
        estimates = _statistics(self.main.result) if self.main else {}
        found = [_statistics(run.result) for run in self.replicates]
        for name, statistic in found[0]:
            values = np.array([one.get((name, statistic), np.nan) for one in found])
            limits = (0, np.inf) if statistic == "std" else self._bounds(name)
            low, high = map(float, np.clip(band(values), *limits))
            estimate = estimates.get((name, statistic))
            yield Interval(name, statistic, estimate, float(values.std(ddof=1)), low, high)

    def quantiles(self) -> dict[str, np.ndarray]:
        """In the form of Diagnostics.bootstrap_quantiles."""
        samples = [run.result.samples for run in self.replicates]
        return {
            name: np.array([np.quantile(one[name], BOOTSTRAP_LEVELS) for one in samples])
            for name in samples[0]
            if all(len(one.get(name, ())) for one in samples)
        }

    def _bounds(self, name: str) -> tuple[float, float]:
        settings = self.first.settings
        match settings.get(whole_name(f"problem.bounds.{name}", settings)):
            case [int() | float() | None as low, int() | float() | None as high]:
                return -np.inf if low is None else low, np.inf if high is None else high
        return -np.inf, np.inf


def pool_replicates(runs: list[SweepRun]) -> list[Pool]:
    """A pool for each group of runs with at least two finished resamples."""
    groups: dict[str, list[SweepRun]] = {}
    for run in runs:
        shared = sorted((key, repr(v)) for key, v in run.settings.items() if key != "replicate")
        groups.setdefault(repr(shared), []).append(run)
    pools = [_pool(group) for group in groups.values()]
    return [pool for pool in pools if len(pool.replicates) > 1]


def _pool(group: list[SweepRun]) -> Pool:
    kept: dict[str, SweepRun] = {}
    for run in sorted(group, key=lambda run: run.is_replicate):
        same_data = all(run.data == other.data for other in kept.values())
        if run.result.status in FINISHED and same_data:
            kept.setdefault(repr(run.settings.get("replicate") or 0), run)
    names = {run.name for run in kept.values()}
    main = kept.pop("0", None)
    return Pool(main, list(kept.values()), [run for run in group if run.name not in names])


def _statistics(result: Result) -> dict[tuple[str, str], float]:
    found = {(name, "value"): value.estimate for name, value in result.parameters.items()}
    for name, law in result.distributions.items():
        summary = {"mean": law.mean, "std": law.std} | law.quantiles
        found |= {(name, statistic): value for statistic, value in summary.items()}
    return found
