"""A fit whose runs are paid for: probe the simulator, fit within the budget, and account."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ana_cli.blackbox.ledger import Interrupted, Ledger, describe_failed
from ana_cli.compat.stores import last_values
from ana_cli.density.proof import PAID_RUNS
from ana_cli.density.structure import NoDensity
from ana_cli.engine import describing, interpolation
from ana_cli.engine.direct import Route, choose_route, fit_directly
from ana_cli.engine.fit import conclude, units_for, without_density
from ana_cli.errors import InputError
from ana_cli.fitting.loop import INTERRUPTED, Training, Watcher
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate, Result, Runs
from ana_cli.settings import FitSettings
from ana_cli.sources import probe, reuse
from ana_cli.sources.paid import CPU, PaidSource
from ana_cli.summaries.surface import schedule
from ana_cli.summaries.surface.experiment import Plan
from ana_cli.summaries.surface.summary import ResponseSurface
from ana_cli.units import Units
from ana_cli.validation.support import OWN_RANDOMNESS, check_support

if TYPE_CHECKING:
    from ana_cli.priors.prior import Prior

SHOWN_FAILURES = 3
NOTABLE_NOISE = 0.2  # the simulations' share of the variance


def check_budget(problem: Problem, observations: Observations, settings: FitSettings) -> None:
    """Before any run is paid for."""
    if problem.observe is None and not settings.posterior:
        without_density(observations, PAID_RUNS)
    least = interpolation.least_runs(len(problem.unknowns))
    if settings.budget is not None and settings.budget < least and not settings.reuse:
        raise _too_small(settings.budget, least, f"{len(problem.unknowns)} unknown(s)")


def fit_on_budget(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    ledger: Ledger,
    show: Callable[[dict[str, float]], None],
    prior: "Prior | None" = None,
) -> Result:
    began, rows = time.perf_counter(), list[dict[str, float]]()

    def watch(row: dict[str, float], _: Any) -> bool:
        rows[int(row["iteration"]) - 1 :] = [row]
        show(row)
        return ledger.monitor.must_stop()

    carried = {name: at for name, at in ledger.carried_values.items() if name in problem.unknowns}
    problem = replace(problem, init=problem.init | carried)
    error, failed, route = None, 0.0, None

    def fit(problem: Problem, settings: FitSettings) -> Result:
        nonlocal error, failed, route
        fit_to = partial(_fit, problem, settings=settings, ledger=ledger, watcher=watch)
        try:
            result, error, failed, route = fit_to(observations)
        except NoDensity as cause:
            whole, warnings = without_density(observations, str(cause))
            result, error, failed, route = fit_to(whole)
            result.warnings[:0] = warnings
        return result

    try:
        with torch.no_grad():
            if prior is None:
                result = fit(problem, settings)
            else:
                from ana_cli.engine.posterior import sample_paid  # imports zuko

                result = sample_paid(problem, observations, prior, settings, ledger, watch, fit)
    except Interrupted:
        result = so_far(problem, rows)
        if not rows and ledger.last_asked:
            values = last_values(ledger.last_asked)
            result.parameters = {name: Estimate(values[name]) for name in problem.scalars}
            result.warnings.append(
                "It stopped in its search: the values are those of its last runs."
            )
    result._observations, result._versions = observations, describing.versions()
    result.runs = replace(ledger.account(), interpolant_error=error)
    if route is not None:
        result.runs.route = "direct" if route.is_direct else "interpolant"
        result.runs.route_note = str(route)
    result.simulations, result.seconds = ledger.spent, time.perf_counter() - began
    result.total_seconds = result.seconds
    if carried:
        result.warnings.append(
            "The stored runs are of an earlier format. They are kept and counted, and the fit "
            "began again from where the last of them lay."
        )
    result.warnings += _on_failures(result.runs, failed, error is not None)
    if failed > 1 / 2:
        result.status, result.message = "failed", "most runs at its answer failed."
    return result


def _fit(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    ledger: Ledger,
    watcher: Watcher,
) -> tuple[Result, float | None, float, Route | None]:
    """With any interpolant's error, and the share of the runs at the answer that failed."""
    if observations.needs_density and problem.observe is None:
        raise NoDensity(PAID_RUNS)
    noise = Noise((settings.seed, settings.replicate), CPU).at("runs")
    source = PaidSource(problem, Units(observations, CPU, bool(problem.distributions)), ledger)
    earlier, least = reuse.checked(source), interpolation.least_runs(len(problem.unknowns))
    if (is_random := earlier.is_random if problem.acting is None else False) is None:
        _check_left(ledger, least, "a new start")
        is_random = probe.is_random(source, noise.at("probe"))
    ledger.store.note("is_random", is_random)
    if is_random:
        if observations.needs_density:
            raise NoDensity(PAID_RUNS)
        check_support(problem, observations, settings, OWN_RANDOMNESS)
        if settings.replicate:
            source = PaidSource(problem, units_for(problem, observations, settings)[0], ledger)
            earlier = replace(earlier, plans=earlier.plans if source.units.is_pooled else [])
        source.is_random = True
        return *_by_regression(source, settings, earlier, watcher, noise), None
    if (route := choose_route(source, settings)).is_direct:
        ledger.monitor.say(str(route))
        try:
            return fit_directly(source, settings, watcher, noise), None, 0.0, route
        except NoDensity as cause:
            if problem.acting is not None:
                raise InputError(f"This problem has no likelihood: {cause}.") from cause
            route = Route(False, f"problem.observe gives no likelihood: {cause}")
    if earlier.acting is None or not earlier.runs:
        _check_left(ledger, least // 2, "a new start")
    stages = interpolation.Interpolation(source, settings, watcher, noise)
    result, test = stages.fit(earlier.runs, earlier.acting)
    return result, test.error, test.failed, route


def _by_regression(
    source: PaidSource,
    settings: FitSettings,
    earlier: reuse.Earlier,
    watcher: Watcher,
    noise: Noise,
) -> tuple[Result, None, float]:
    ledger, plans = source.ledger, [Plan.unpack(packed) for packed in earlier.plans or ()]
    if not plans:
        what = "these data, as the simulator has randomness of its own or gives whole numbers"
        _check_left(ledger, schedule.least_runs(source), what)
        if ledger.carried_values and ledger.left < schedule.least_runs(source):
            return _carried_over(source.problem), None, 0.0
    source.plan(schedule.wanted_runs(source))
    summary = ResponseSurface(source, settings.solved.components, plans, noise.at("fit"))
    training = Training(source, settings, noise, summary=summary)
    result = conclude(training, source.units.observations, settings, watcher)
    if result.status == INTERRUPTED.status:
        raise Interrupted
    reuse.note_plans(source, [one.plan.pack() for one in summary.experiments])

    surface = summary.pooled.surface
    ratio = len(surface.observed) / surface.effective(training.answer.law)
    if settings.checks and ratio / (1 + ratio) > NOTABLE_NOISE:
        result.warnings.append(
            f"So few runs make the errors {math.sqrt(1 + ratio):.2g} times those that the data "
            "alone would leave. The intervals allow for that. Raise budget to narrow them."
        )
    usual, is_rejected = schedule.usual_runs(source), result.fit and not result.fit.adequate
    if is_rejected and ledger.budget is not None and ledger.budget + len(ledger.reused) < usual:
        result.warnings.append(
            f"The misfit may be the budget's fault, not the model's: these data usually get "
            f"{usual:,} runs. Fewer can end far from the answer, with errors that do not show it."
        )
    if settings.reuse and not plans:
        result.warnings.append(
            "The reused runs could not serve: with its own randomness, a simulator's runs fit only "
            "data with the same covariates and unknowns, after a fit that finished."
        )
    return result, None, 1 - float(summary.pooled.centre.ok.double().mean())


def so_far(problem: Problem, rows: list[dict[str, float]]) -> Result:
    result = Result(INTERRUPTED.status, INTERRUPTED.message, iterations=len(rows))
    if rows:
        result.metrics = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        result.parameters = {name: Estimate(rows[-1][name]) for name in problem.scalars}
    return result


def _carried_over(problem: Problem) -> Result:
    centres = ", ".join(f"{name}={problem.init[name]:.6g}" for name in problem.unknowns)
    result = Result(
        "max_iterations",
        f"too little of the budget is left for new rounds. The last runs lay at {centres}. For "
        "errors, begin a new fit with that as problem.init.",
    )
    result.parameters = {name: Estimate(problem.init[name]) for name in problem.scalars}
    return result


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
    lines = [*dict.fromkeys(map(describe_failed, shown))]  # a retry fails with the same words
    return ["\n".join([words, *lines[:SHOWN_FAILURES]])]
