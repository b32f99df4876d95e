"""Which likelihood a posterior gets: the exact one, else a learnt one, else a fit's summaries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from ana_cli.blackbox.ledger import Interrupted, Ledger
from ana_cli.density.structure import NoDensity
from ana_cli.engine.fit import run_fit, threads
from ana_cli.engine.sampling import FRUGAL, Sampling, Stopped
from ana_cli.errors import InputError
from ana_cli.fitting.loop import Watcher
from ana_cli.fitting.multistart import MOST_SECONDS
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.posterior.learnt import can_be_learnt
from ana_cli.posterior.smc import PARTICLES_AN_UNKNOWN
from ana_cli.priors.prior import Prior
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.sources import probe, trial
from ana_cli.sources.paid import CPU, PaidSource
from ana_cli.sources.solver import SolverRuns, SolverSource, Spent
from ana_cli.sources.source import Source
from ana_cli.units import Units
from ana_cli.validation.support import check_support
from ana_cli.vocabulary import FINISHED

SIMULATIONS, RUNS, LEAST_RUNS = 100_000, 20_000, 1000  # to learn from: batched, and one by one
EVALUATIONS = 40  # of a particle in a whole run of the sampler, for each unknown
_LAW = "a law has no prior of its own"


def sample_batched(
    prior: Prior,
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher | None,
    checkpoint: dict[str, Any] | None,
) -> Result:
    check_support(problem, observations, settings)
    is_own = checkpoint is None or "posterior" in checkpoint  # or else it is that of a fit
    source = Source(_unbounded(problem), Units(observations, CPU))
    sampling = Sampling(source, prior, settings, watcher, checkpoint if is_own else None)
    with threads(settings.threads), torch.no_grad():
        why = _LAW
        try:
            if not problem.distributions:
                within = Source(_within(problem, prior), source.units)
                trial.check_runs(within, Noise((0,), CPU))
                try:
                    return sampling.exact()
                except NoDensity as cause:
                    why = str(cause)
                if can_be_learnt(source.units):
                    return sampling.learnt(SIMULATIONS, why, True)
        except Stopped:
            return sampling.stopped()
        settings = replace(settings, checks=True)
        fit = run_fit(
            _within(problem, prior), observations, settings, watcher, None if is_own else checkpoint
        )
        return sampling.after(fit, why, True) if fit.status in FINISHED else fit


def sample_paid(
    problem: Problem,
    observations: Observations,
    prior: Prior,
    settings: FitSettings,
    ledger: Ledger,
    watcher: Watcher,
    fit: Callable[[Problem, FitSettings], Result],
) -> Result:
    source = PaidSource(_unbounded(problem), Units(observations, CPU), ledger)
    sampling, why = Sampling(source, prior, settings, watcher), _LAW
    try:
        if not problem.distributions:
            within = PaidSource(_within(problem, prior), source.units, ledger)
            is_random = problem.acting is None and probe.is_random(within, Noise((0,), CPU))
            why = "the simulator has randomness of its own, or gives whole numbers"
            if not is_random and problem.observe is not None:
                try:
                    return _on_solver(source, prior, settings, watcher)
                except NoDensity as cause:
                    why = str(cause)
            elif not is_random:
                raise InputError(
                    "A posterior needs noise, and the simulator has none. Add problem.observe."
                )
            elif can_be_learnt(source.units):
                if ledger.left < LEAST_RUNS:
                    raise InputError(
                        f"A learnt posterior needs a budget of {LEAST_RUNS + 50:,} or more."
                    )
                usual = SIMULATIONS if ledger.is_batched else RUNS
                source.is_random, count = True, int(usual if ledger.budget is None else ledger.left)
                ledger.expect(count)
                return sampling.learnt(count, why, ledger.is_batched and ledger.budget is None)
    except Stopped:
        raise Interrupted from None
    found = fit(_within(problem, prior), replace(settings, checks=True))
    return sampling.after(found, why, False) if found.status in FINISHED else found


def _on_solver(paid: PaidSource, prior: Prior, settings: FitSettings, watcher: Watcher) -> Result:
    runs, ledger = SolverRuns(paid), paid.ledger
    allowed = (
        ledger.left if ledger.budget is not None else MOST_SECONDS / (ledger.seconds_a_run + 1e-9)
    )
    each = EVALUATIONS * len(prior) * len(runs.sites)
    particles = int(min(allowed / each, FRUGAL.particles)) // 2 * 2
    if particles < (least := max(FRUGAL.particles // 4, PARTICLES_AN_UNKNOWN * len(prior))):
        raise NoDensity(f"the solver itself would need a budget of {least * each:,}")
    steps = SolverSource(runs, by_step=True)
    if steps.has_memory(
        torch.from_numpy(prior.values(0.5 + 0 * prior.root[:1])[0]), Noise((0,), CPU)
    ):
        raise NoDensity("the noise of one step reaches another")
    sampling = Sampling(SolverSource(runs), prior, settings, watcher)
    try:
        return sampling.exact(steps, replace(FRUGAL, particles=particles, draws=8 * particles))
    except Spent:
        return sampling.stopped(
            "max_iterations", "the budget was spent before the posterior was reached."
        )


def _unbounded(problem: Problem) -> Problem:
    """The prior keeps every draw within its bounds, and whole where it must be."""
    return replace(problem, bounds={}, integers=())


def _within(problem: Problem, prior: Prior) -> Problem:
    """For a search: bounded by the prior's support."""
    ends = {name: one.support for name, one in prior.marginals.items()}
    bounds = {
        name: (low if low > -torch.inf else None, high if high < torch.inf else None)
        for name, (low, high) in ends.items()
    }
    whole = tuple(name for name, one in prior.marginals.items() if one.is_whole)
    return replace(problem, bounds=problem.bounds | bounds, integers=whole)
