"""One costly fit from start to finish: probe the simulator, choose the method, and account."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli import summaries
from ana_cli.blackbox.ledger import Interrupted, Ledger, describe_failed
from ana_cli.costly import emulation, regression, reuse
from ana_cli.costly.layout import Layout
from ana_cli.costly.probe import is_random
from ana_cli.costly.review import review
from ana_cli.costly.sampler import CPU, Sampler
from ana_cli.costly.surface import Point
from ana_cli.designs import resampled
from ana_cli.errors import InputError
from ana_cli.methods.loop import INTERRUPTED
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate, Result, Runs
from ana_cli.settings import FitSettings
from ana_cli.unknowns.state import Unknowns
from ana_cli.vocabulary import PROGRESS_COLUMNS

SHOWN_FAILURES = 3

Show = Callable[[dict[str, float]], None]


def check_budget(problem: Problem, settings: FitSettings) -> None:
    """Before any run is paid for."""
    least = emulation.least_runs(len(problem.unknowns))
    if settings.budget is not None and settings.budget < least and not settings.reuse:
        raise _too_small(settings.budget, least, f"{len(problem.unknowns)} unknown(s)")


def fit_costly(
    problem: Problem, observations: Observations, settings: FitSettings, ledger: Ledger, show: Show
) -> Result:
    began, noise = time.perf_counter(), Noise((settings.seed, settings.replicate), CPU).at("runs")
    sampler, trace = Sampler(problem, Layout(problem, observations), ledger), _Trace(show)
    try:
        earlier = reuse.checked(sampler)
        if (has_noise := earlier.is_random) is None:
            _check_left(ledger, emulation.least_runs(len(problem.unknowns)), "a new start")
            has_noise = is_random(sampler, noise.at("probe"))
        ledger.store.note("is_random", has_noise)
        fit = _by_regression if has_noise else _by_interpolant
        result, error, failed = fit(sampler, settings, earlier, trace, noise)
    except Interrupted:
        result, error, failed = trace.result(problem), None, 0.0
    result._observations, result._versions = observations, summaries.versions()
    result.runs = replace(ledger.account(), interpolant_error=error)
    result.simulations, result.seconds = ledger.spent, time.perf_counter() - began
    result.warnings += _on_failures(result.runs, failed, error is not None)
    if failed > 1 / 2:
        result.status, result.message = "failed", "most runs at its answer failed."
    return result


class _Trace:
    """The rows of metrics.csv."""

    def __init__(self, show: Show) -> None:
        self.show, self._began = show, time.perf_counter()
        self._rows: list[dict[str, float]] = []

    def add(self, scalars: dict[str, float], loss: float) -> None:
        progress = (len(self._rows) + 1, time.perf_counter() - self._began, loss, -loss)
        self._rows.append(dict(zip(PROGRESS_COLUMNS, progress, strict=True)) | scalars)
        self.show(self._rows[-1])

    def result(self, problem: Problem) -> Result:
        result, rows = Result(INTERRUPTED.status, INTERRUPTED.message), self._rows
        if rows:
            result.metrics = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            result.parameters = {name: Estimate(rows[-1][name]) for name in problem.scalars}
            result.iterations = len(rows)
        return result


def _by_interpolant(
    sampler: Sampler, settings: FitSettings, earlier: reuse.Earlier, trace: _Trace, noise: Noise
) -> tuple[Result, float | None, float]:
    """With the interpolant's error, and the share of the runs at the answer that failed."""

    def watch(row: dict[str, float], _: Any) -> bool:
        trace.show(row)
        return sampler.ledger.monitor.must_stop()

    if earlier.acting is None or not earlier.runs:
        least = emulation.least_runs(len(sampler.problem.unknowns))
        _check_left(sampler.ledger, least // 2, "a new start")
    result, test = emulation.Emulation(sampler, settings, watch, noise).fit(
        earlier.runs, earlier.acting
    )
    return result, test.error, test.failed


def _by_regression(
    sampler: Sampler, settings: FitSettings, earlier: reuse.Earlier, trace: _Trace, noise: Noise
) -> tuple[Result, float | None, float]:
    _check_settings(settings)
    problem, ledger = sampler.problem, sampler.ledger
    if settings.replicate:
        observations = resampled(sampler.layout.observations, noise.at("resample"))
        sampler = Sampler(problem, Layout(problem, observations), ledger)
    sampler.history, space = None, sampler.space
    designs = reuse.designs_for(sampler, earlier)
    if not designs:
        what = "these data, as the simulator has randomness of its own or gives whole numbers"
        _check_left(ledger, regression.least_runs(sampler), what)

    def on_round(point: Point, loss: float) -> None:
        trace.add(space.estimates(point.scalars), loss)

    limits = settings.solved.components, settings.solved.max_iterations
    answer = regression.Regression(sampler, *limits, on_round, noise).fit(designs)
    reuse.note_designs(sampler, answer.designs)

    result = trace.result(problem)
    result.status, result.message = "converged", "its last runs were made around the answer."
    if not answer.has_settled:
        result.status = "max_iterations"
        result.message = "the runs were spent while the answer still lay away from them."
    result._observations = sampler.layout.observations
    unknowns = Unknowns(space.rounded(answer.point.scalars), answer.point.law)
    summaries.describe_unknowns(result, unknowns, space, summaries.draw_samples(unknowns, noise))
    if settings.checks and not settings.replicate:
        review(result, sampler, answer, noise.at("checks"))
    usual, is_rejected = regression.usual_runs(sampler), result.fit and not result.fit.adequate
    if is_rejected and ledger.budget is not None and ledger.budget + len(ledger.reused) < usual:
        result.warnings.append(
            f"The misfit may be the budget's fault, not the model's: these data usually get "
            f"{usual:,} runs. Fewer can end far from the answer, with errors that do not show it."
        )
    if ledger.reused and not designs:
        result.warnings.append(
            "The reused runs could not serve: with its own randomness, a simulator's runs fit only "
            "data with the same covariates and unknowns, after a fit that finished."
        )
    return result, None, 1 - float(answer.centre.ok.double().mean())


def _check_settings(settings: FitSettings) -> None:
    usual = FitSettings()
    given = {
        key: getattr(settings, key)
        for key in ("method", "loss", "optimizer", "entropy", "bootstrap")
    }
    unusual = [f"{key}={value}" for key, value in given.items() if value != getattr(usual, key)]
    if settings.solved.simulations is not None:
        unusual.append("solved.simulations")
    if unusual:
        raise InputError(
            f"{unusual[0]} needs far more runs than a simulator with its own randomness is given. "
            "Leave it out, or make the solver deterministic and put the noise in problem.observe."
        )


def _check_left(ledger: Ledger, least: int, what: str) -> None:
    if ledger.budget is not None and ledger.budget < least:
        raise _too_small(ledger.budget, least, what)


def _too_small(budget: int, least: int, what: str) -> InputError:
    return InputError(
        f"budget={budget} is too small for {what}. It takes at least {least:,} runs, and several "
        "times as many for a close answer."
    )


def _on_failures(runs: Runs, at_answer: float, is_interpolated: bool) -> list[str]:
    if not runs.failed:
        words = f"problem.observe gave NaN or infinity for {at_answer:.2%} of the last runs"
        return [f"{words}. They were left out, which may bias the answer."] if at_answer else []
    kinds = ", ".join(f"{kind}: {count:,}" for kind, count in runs.failed.items())
    total = sum(runs.failed.values())
    words = f"{total:,} of {runs.count:,} runs failed ({kinds})."
    if not runs.given_up:
        words += " Each succeeded when it was tried again."
    elif not at_answer:
        words += " None was among the last runs, at the answer."
    elif is_interpolated:
        words += (
            f" So did {at_answer:.0%} of those at the answer. The interpolant only guesses there, "
            "so the answer may be biased."
        )
    else:
        words += (
            f" So did {at_answer:.2%} of those at the answer, which were left out. If failing goes "
            "with the outcome, as for a run that is cut off for being long, the answer is biased."
        )
    firsts = {run.kind: run for run in reversed(runs.failures)}
    shown = [*firsts.values(), *(run for run in runs.failures if run not in firsts.values())]
    return ["\n".join([words, *map(describe_failed, shown[:SHOWN_FAILURES])])]
