"""Fit a deterministic solver on its own runs: a search from many starts, then the usual rounds."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.bands import delta_band
from ana_cli.blackbox.ledger import Interrupted
from ana_cli.checks.likelihood import set_likelihood
from ana_cli.density.proof import proved_likelihood
from ana_cli.density.structure import NoDensity, find_structure
from ana_cli.engine.fit import conclude
from ana_cli.engine.interpolation import MOST_RUNS, count_inputs
from ana_cli.errors import InputError
from ana_cli.fitting.landscape import Landscape
from ana_cli.fitting.loop import INTERRUPTED, Training, Watcher
from ana_cli.fitting.multistart import Multistart
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Estimate, Result, Searches
from ana_cli.settings import FitSettings
from ana_cli.solvers.box_descent import Place
from ana_cli.sources import probe, trial
from ana_cli.sources.paid import CPU, PaidSource
from ana_cli.sources.solver import SolverRuns, SolverSource, Spent
from ana_cli.summaries.solver import SolverSummary
from ana_cli.units.records import Records
from ana_cli.vocabulary import SHOWN_GROUPS

FEW_INPUTS = 6  # in which an interpolant is accurate
ROUNDS = 12, 60  # that a budget must allow: at the least, and to be preferred to a good interpolant
PATIENCE = 60.0  # seconds of runs that are nobody's concern
KEPT_ROUNDS, KEPT_SHARE = 6, 0.3  # from the search, for the last rounds and the checks
TRIES = 40  # points, for one at which the solver works


@dataclass(frozen=True)
class Route:
    is_direct: bool
    reason: str

    def __str__(self) -> str:
        what = "the solver itself" if self.is_direct else "an interpolant"
        return f"Fitted on {what}, as {self.reason}."


def choose_route(source: PaidSource, settings: FitSettings) -> Route:
    problem, ledger, a_round = source.problem, source.ledger, SolverRuns(source).a_round
    needs = {
        "there is no problem.observe to give a likelihood": problem.observe is None,
        "a law takes a run for each of its draws": bool(problem.distributions),
        "whole numbers have no slope": bool(problem.integers),
        "method=alternating takes a run for each draw": settings.method == "alternating",
        "a resample has no runs of its own": bool(settings.replicate),
    }
    for reason in filter(needs.get, needs):
        if problem.acting is not None:
            raise InputError(
                f"This problem is fitted by its likelihood, and {reason}. Leave it out."
            )
        return Route(False, reason)
    if problem.acting is not None:
        return Route(True, "a PEtab problem always is")
    is_few = count_inputs(source) <= FEW_INPUTS
    wanted = ROUNDS[is_few] * a_round
    if ledger.reused and is_few:
        return Route(False, "that can use the earlier runs")
    if ledger.budget is not None and ledger.left < wanted:
        return Route(False, f"the solver itself needs a budget of about {wanted + ledger.used:,}")
    if not is_few:
        return Route(True, "it has too many inputs for an interpolant")
    # The stored times serve a resumed fit, which so chooses alike.
    if ledger.budget is None and wanted > MOST_RUNS and wanted * ledger.seconds_a_run > PATIENCE:
        return Route(False, f"the solver itself would take long, and a budget of {2 * wanted:,}")
    return Route(True, "its runs are few or quick enough")


def fit_directly(paid: PaidSource, settings: FitSettings, watcher: Watcher, noise: Noise) -> Result:
    """Raises NoDensity."""
    runs, seen = SolverRuns(paid), paid.units.observations
    source, steps = SolverSource(runs), SolverSource(runs, by_step=True)
    records = Records.of(steps.units.observations, False, CPU)
    if not paid.problem.unknowns:
        return _evaluated(steps, records)
    trial.check_length(steps)
    guess = steps.free(paid.stacked(paid.first_guess()))
    has_init = np.array([name in paid.problem.init for name in paid.problem.unknowns])
    guess = guess.where(torch.from_numpy(has_init), steps.first_guess())
    try:
        landscape = _landscape(steps, records, guess, has_init, noise.at("trial"))
        search = Multistart(landscape, runs, guess, has_init, noise.at("starts"))
        left = paid.ledger.left
        kept = max(KEPT_ROUNDS * runs.a_round, KEPT_SHARE * left) if left < math.inf else 0
        confirms = settings.checks or not has_init.any()
        search.run(settings.starts, confirms, kept, Progress(landscape, watcher))
        if (best := search.best) is None:
            raise paid.ledger.give_up(
                "The solver or problem.observe failed at every start, or the budget allowed none. "
                "Set problem.init where they work, narrow problem.bounds, or raise budget."
            )
        known, ends = landscape.information_in_u(best), [end.u for end in search.ends]
        summary = SolverSummary(steps, landscape.as_u(best.point), known, ends, noise.at("fit"))
        training = Training(source, settings, noise, summary=summary)
    except Spent as error:
        raise InputError(
            f"budget={paid.ledger.budget} is too small: each round takes {runs.a_round:,} runs, "
            f"and a fit at least {ROUNDS[0]} rounds."
        ) from error
    try:
        result = conclude(training, seen, settings, watcher)
    except NoDensity as cause:
        if paid.problem.acting is None and count_inputs(paid) <= FEW_INPUTS:
            raise
        result = _unproved(steps, landscape.as_u(best.point), cause)
    if result.status == INTERRUPTED.status:
        raise Interrupted
    if paid.problem.acting is None:  # a PEtab problem draws its own
        with suppress(Spent):
            _describe_curves(result, steps)
    _describe_search(result, search, confirms)
    return result


def _landscape(
    steps: SolverSource, records: Records, guess: Tensor, has_init: np.ndarray, noise: Noise
) -> Landscape:
    """From a point near the guess at which the solver works: at the guess, a zero may hide much."""
    runs, problem, zeros = steps.runs, steps.problem, np.zeros((steps.units.size, steps.noise_dim))
    is_missing = np.isnan(steps.units.observations.outcomes)
    for attempt in range(TRIES):
        points = probe.near(
            steps, guess, torch.from_numpy(has_init), attempt / 4, noise.at(attempt)
        )
        if (np.isfinite(steps.every_row(points[:1], zeros)[0]) | is_missing).all():
            break
    else:
        raise runs.paid.ledger.give_up(
            f"The solver or problem.observe gave no numbers at {TRIES} points. If they are only "
            "undefined there, start elsewhere with problem.init, or set problem.bounds."
        )
    if problem.acting is None:
        in_paid = runs.paid.free(steps.stacked(points))
        acting = probe.acting_unknowns(runs.paid, in_paid, noise.at("acting"))
        # One that seems idle in `observe` too may yet act on the solver elsewhere.
        runs.narrow(acting)
        each = torch.cat([points[:1], points[1].where(torch.eye(len(guess)).bool(), points[0])])
        idle = [j for j in range(len(guess)) if j not in acting]
        usual, *moved = steps.every_row(each[[0, *(j + 1 for j in idle)]], zeros + 1)
        acting += [j for j, x in zip(idle, moved, strict=True) if np.array_equal(x, usual, True)]
        runs.narrow(sorted(acting))
    runs.paid.ledger.store.note("acting", [problem.unknowns[j] for j in runs.acting])
    if steps.has_memory(points[0], noise.at("memory")):
        raise NoDensity("the noise of one step reaches another")
    gaps = records.observed.isnan().any(dim=0)
    structure = find_structure(steps, Unknowns(points[0]), gaps, noise, is_sampled=True)
    return Landscape(steps, structure, records, guess, runs.acting)


class Progress:
    """Each new best place is a row, so that a search that is stopped still gives its best."""

    def __init__(self, landscape: Landscape, watcher: Watcher) -> None:
        self._landscape, self._watcher, self._began = landscape, watcher, time.perf_counter()

    def __call__(self, place: Place) -> None:
        cost, seconds = place.value.cost, time.perf_counter() - self._began
        row = {
            "iteration": 1,
            "seconds": seconds,
            "generator_loss": cost,
            "discriminator_loss": -cost,
        }
        self._watcher(
            row | self._landscape.source.estimates(self._landscape.as_u(place.point)), dict
        )


def _describe_curves(result: Result, steps: SolverSource) -> None:
    """Where the data lie along one line: their steps, or their one covariate."""
    seen, found = steps.runs.paid.units.observations, result._diagnostics
    has_line = len(seen.context_columns) == 1 or (seen.is_trajectory and seen.context is None)
    if (
        found.error_points is None
        or found.error_covariance is None
        or seen.is_series
        or not has_line
    ):
        return
    points = steps.free(torch.from_numpy(found.error_points))
    zeros = np.zeros((len(seen), steps.noise_dim))
    band = delta_band(steps.every_row(points, zeros), found.error_covariance)
    places = seen.places + 1 if seen.context is None else seen.context[:, 0]
    table = np.stack(np.broadcast_arrays(places[:, None], *band, seen.outcomes), axis=2)
    groups = seen.groups if seen.is_trajectory and seen.groups is not None else None
    for group, label in enumerate([""] if groups is None else seen.group_labels[:SHOWN_GROUPS]):
        rows = np.arange(len(seen)) if groups is None else np.flatnonzero(groups == group)
        for index, name in enumerate(seen.columns[:SHOWN_GROUPS]):
            found.curves[name + f" in {label}" * bool(label)] = table[
                rows[places[rows].argsort()], index
            ]


def _describe_search(result: Result, search: Multistart, confirms: bool) -> None:
    values = [end.log_likelihood for end in search.ends]
    result.searches = Searches(len(values), search.times_found, values)
    if confirms and search.times_found < 2:
        result.warnings.insert(
            0,
            f"The best optimum was not found twice in {len(values):,} search(es), so a better one "
            "may exist. Ask for more starts or a larger budget, narrow problem.bounds, or set "
            "problem.init.",
        )


def _unproved(steps: SolverSource, u: Tensor, cause: NoDensity) -> Result:
    """An interpolant in so many inputs would only lose what the search has found."""
    result = Result("converged", "the search came to rest.")
    result.parameters = {name: Estimate(value) for name, value in steps.estimates(u).items()}
    result.warnings.append(
        f"There are no errors or checks, as the likelihood fails its proof at the answer: {cause}. "
        "That also happens where the noise is as small as the solver's rounding."
    )
    return result


def _evaluated(steps: SolverSource, records: Records) -> Result:
    """A problem whose every parameter is known has a likelihood all the same."""
    result = Result("converged", "every parameter is known, so the model was only run.")
    known = Unknowns(torch.zeros(0).double())
    if np.isnan(steps.every_row(known.scalars[None], np.zeros((steps.units.size, 1)))).any():
        raise steps.runs.paid.ledger.give_up("The model gives no numbers at these values.")
    likelihood, result.free_parameters = proved_likelihood(steps, known, records), 0
    set_likelihood(result, float(likelihood.total(likelihood.at(known).by_unit)), 0.0, steps)
    return result
