"""Paths that go on from the data: of a step, of a Markov series, or of one subject's rows."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.errors import InputError, SimulatorError
from ana_cli.filtering.ahead import paths_ahead
from ana_cli.filtering.particles import AT_ONCE, Filter, Proposal, own_parameters, power_of_two
from ana_cli.filtering.pivots import find_pivots
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.records import law_from_record
from ana_cli.laws.state import Unknowns
from ana_cli.models import Draws, Model, synthetic
from ana_cli.models.datasets import as_table
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.runs.wording import AS_A_STEP
from ana_cli.settings import ProblemSettings
from ana_cli.sources.source import Source
from ana_cli.sources.steps import with_steps
from ana_cli.units import Units

MOST_VALUES = 10**8
BUDGET, PARTICLES = 2**24, (256, 16384)  # steps of particles in all; in one filter
FILTERS = 16, 256  # at different draws of the scalars: the least and the most
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Request:
    steps: int
    repeats: int
    seed: int
    context: np.ndarray | None = None  # (steps, covariates)
    group: str | None = None
    scalars: Draws | None = None  # a draw for each repeat. With them, a law's errors count too


def forecast_table(
    result: Result, settings: ProblemSettings, model: Model, request: Request
) -> dict[str, np.ndarray]:
    """Columns by repeat, group and step."""
    seen = result._fitted
    assert seen is not None
    chosen = _checked_groups(result, seen, settings, request)
    forecaster = _Forecaster(result, seen, settings, model, request)
    paths = np.stack([forecaster.paths(group) for group in chosen], axis=1)
    if not np.isfinite(paths).all():
        step = int((~np.isfinite(paths)).any(axis=(0, 1, 3)).argmax()) + 1
        raise SimulatorError(
            f"A forecast is NaN or infinite at step {step:,}. Ask for fewer steps."
        )

    table, steps = dict[str, np.ndarray](), np.arange(request.steps)
    if seen.groups is not None:
        labels = np.array(seen.group_labels, dtype=object)[chosen]
        table[str(seen.group_column)] = labels.repeat(request.steps)
    if request.context is not None:
        columns = np.tile(request.context.T, len(chosen))
        table |= dict(zip(seen.context_columns, columns, strict=True))
    elif seen.dt is not None:
        table["time"] = seen.dt.sum() + (steps + 1) * np.median(seen.dt)
    elif seen.step is not None:
        table["time"] = (seen.lengths[chosen, None] + steps).ravel() * seen.step
    rows = Observations(paths.reshape(-1, paths.shape[3]), seen.columns)
    outcomes = as_table(rows, seen.summary.get("shift") or 0.0)
    return {name: np.tile(one, request.repeats) for name, one in table.items()} | outcomes


def _checked_groups(
    result: Result, seen: Observations, settings: ProblemSettings, request: Request
) -> np.ndarray:
    if seen.is_trajectory and not settings.state:
        raise InputError(AS_A_STEP)
    has_subjects = seen.groups is not None and bool(settings.distributions)
    if not (seen.is_trajectory or seen.is_series or has_subjects):
        raise InputError("These rows do not depend on earlier ones. For new rows, use simulate.")
    if has_subjects and result._diagnostics.group_means is None:
        raise InputError("This result lacks its groups' own parameters. Fit again, with checks.")
    if request.context is None and seen.context is not None and not seen.is_series:
        raise InputError(
            f"A forecast needs {', '.join(seen.context_columns)} for each of its steps. Give them "
            "from Python, as in result.forecast(steps, context=...)."
        )
    if request.group is not None and request.group not in seen.group_labels:
        some = ", ".join(seen.group_labels[:5]) or "none"
        raise InputError(f"There is no group {request.group!r}. The first are: {some}.")
    chosen = np.arange(len(seen.lengths))
    if request.group is not None:
        chosen = np.array([seen.group_labels.index(request.group)])
    check_size(len(chosen) * request.steps * request.repeats * len(seen.columns))
    return chosen


def check_size(values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(f"A forecast has at most {MOST_VALUES:,} values, and that is {values:,}.")


class _Forecaster:
    def __init__(
        self,
        result: Result,
        seen: Observations,
        settings: ProblemSettings,
        model: Model,
        request: Request,
    ) -> None:
        self._result, self._seen, self._model, self._request = result, seen, model, request
        problem = Problem.of(settings, model.simulate, model.noise_dim)
        self._problem = problem = with_steps(problem, settings)
        self._source = Source(problem, Units(seen, _CPU, bool(problem.distributions)))
        self._law = None if result._law is None else law_from_record(result._law)
        estimates = {name: one.estimate for name, one in result.parameters.items()}
        self._fixed = self._source.free(torch.tensor([*estimates.values()], dtype=torch.float64))
        self._scalars = self._fixed.expand(request.repeats, -1)
        if request.scalars:
            drawn = np.column_stack([request.scalars[name] for name in problem.scalars])
            self._scalars = self._source.free(torch.from_numpy(drawn))

    def paths(self, group: int) -> np.ndarray:
        """(repeats, steps, width)."""
        noise = Noise((self._request.seed, int(group)), _CPU).at("forecast")
        if self._seen.is_trajectory:
            return self._of_steps(group, noise)
        return self._of_series(noise) if self._seen.is_series else self._of_rows(group, noise)

    def _of_steps(self, group: int, noise: Noise) -> np.ndarray:
        """The state depends on the parameters, so each draw of them has a filter of its own."""
        request, source = self._request, self._source
        found = Filter(source, find_pivots(source, Unknowns(self._fixed, self._law)))
        affordable = min(BUDGET / (source.units.size * found.cost), AT_ONCE)
        filters = min(power_of_two(affordable / PARTICLES[0], *FILTERS), request.repeats)
        filters = 1 if request.scalars is None else filters
        count = power_of_two(affordable / filters, *PARTICLES)
        start: Tensor | Proposal = self._scalars[:filters]
        if isinstance(law := self._law, Mixture):
            shifts = self._law_shifts(filters, noise)[:, None, None]
            own = self._posterior(group)
            start = own_parameters(self._scalars[:filters], law, own, count, noise, shifts)
        (last,) = deque(
            found.clouds(start, np.array([group]), count, noise, np.arange(filters)), maxlen=1
        )
        picks = noise.at("picks").rng().integers(count, size=request.repeats)
        picks += count * (np.arange(request.repeats) % filters)
        context = np.zeros((request.steps, 0)) if request.context is None else request.context
        return paths_ahead(source, last, picks, context, noise.at("paths"))

    def _of_series(self, noise: Noise) -> np.ndarray:
        request, seen, rng = self._request, self._seen, noise.rng()
        assert seen.dt is not None
        path = [seen.outcomes[-1:].repeat(request.repeats, axis=0)]
        for index in range(request.steps):
            inputs = noise.at(index).normal(request.repeats, self._law.inputs if self._law else 0)
            draws = self._law.draw(inputs) if self._law else inputs
            theta = self._theta(torch.cat([self._scalars, draws], dim=1), is_new=True)
            theta["dt"] = np.full(request.repeats, np.median(seen.dt))
            path.append(
                synthetic.draw_rows(self._model, self._problem.backend, theta, path[-1], rng)
            )
        return np.stack(path[1:], axis=1)

    def _of_rows(self, group: int, noise: Noise) -> np.ndarray:
        """An error in the law's mean moves the subject's as far as its data leave it to the law."""
        request, ((mean,), (covariance,)) = self._request, self._posterior(group)
        assert isinstance(self._law, Mixture)
        shrinkage = torch.linalg.solve(self._law.moments()[1], covariance)
        own = mean + self._law_shifts(request.repeats, noise) @ shrinkage
        own += noise.at("own").normal(*own.shape) @ torch.linalg.cholesky(covariance).T
        u = torch.cat([self._scalars, own], dim=1).repeat_interleave(request.steps, dim=0)
        context = (
            None if request.context is None else np.tile(request.context, (request.repeats, 1))
        )
        backend, theta = self._problem.backend, self._theta(u)
        rows = synthetic.draw_rows(self._model, backend, theta, context, noise.rng())
        return rows.reshape(request.repeats, request.steps, -1)

    def _posterior(self, group: int) -> tuple[Tensor, Tensor]:
        means, covariances = self._result._diagnostics.posteriors()
        return torch.tensor(means[group, None]), torch.tensor(covariances[group, None])

    def _law_shifts(self, count: int, noise: Noise) -> Tensor:
        """Draws of the error in the law's mean, if they are asked for."""
        errors = self._result._diagnostics.mean_errors
        if errors is None or self._request.scalars is None:
            return self._fixed.new_zeros(count, len(self._problem.distributions))
        return torch.tensor(errors[noise.at("law").rng().integers(len(errors), size=count)])

    def _theta(self, u: Tensor, is_new: bool = False) -> Draws:
        """New draws of an uncertain law follow one of its replicates, quantile by quantile."""
        result, problem = self._result, self._problem
        values = {name: one.numpy() for name, one in self._source.values(u).items()}
        values |= {name: values[name].round() for name in problem.integers}
        for name, replicates in result._diagnostics.bootstrap_quantiles.items():
            if is_new and self._request.scalars is not None:
                usual = np.quantile(result.samples[name], BOOTSTRAP_LEVELS)
                at = usual.searchsorted(values[name]).clip(max=len(usual) - 1)
                moves = replicates[np.arange(len(u)) % len(replicates), at] - usual[at]
                ends = self._source.intervals[problem.unknowns.index(name)].ends
                values[name] = (values[name] + moves).clip(*ends)
        known = {name: np.full(len(u), value) for name, value in problem.known.items()}
        return synthetic.gathered(known | values, problem.shapes)
