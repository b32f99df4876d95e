"""A posterior: choose the best likelihood that there is, sample it, and check the answer."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.checks.comparison import compare_runs, compare_with_data
from ana_cli.checks.states import describe_states
from ana_cli.density.structure import NoDensity
from ana_cli.engine import describing
from ana_cli.fitting.loop import INTERRUPTED, Watcher
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.posterior.describing import describe
from ana_cli.posterior.exact import Density, Filtered, as_rows
from ana_cli.posterior.learnt import Learnt, Simulated
from ana_cli.posterior.linearised import Linearised
from ana_cli.posterior.possible import are_possible
from ana_cli.posterior.proposals import fitted
from ana_cli.posterior.smc import Effort, Population, Sampler
from ana_cli.priors.prior import Prior
from ana_cli.result import Estimate, Posterior, Result
from ana_cli.settings import FitSettings
from ana_cli.sources.solver import Spent
from ana_cli.sources.source import FAULTS, Source
from ana_cli.vocabulary import PROGRESS_COLUMNS

CHEAP, DEAREST = 512, 2**16  # a likelihood's cost in inverted values: for each effort, at most
THOROUGH, FRUGAL = Effort(2048, 10_240, 0.04), Effort(512, 4096, 0.2)
ROUNDS = 4  # of learning
TEMPERED = 0.5  # the power of the likelihood at which the next round simulates
FRESH, MOST_FRESH = 0.05, 5000  # of the simulations, for the checks
POOR = 0.56  # a discriminator's accuracy, unless chance allows more
STUCK = 0.6  # the particles' memory of where they were
PREDICTIVE_DRAWS = 64
_FORMAT = 3


class Stopped(Exception):
    """It was asked to."""


@dataclass(frozen=True)
class Drawn(Unknowns):
    """For the fit check: each simulation takes one of some draws of the posterior."""

    draws: Tensor | None = None

    @property
    def inputs(self) -> int:
        return 1

    def draw(self, normal: Tensor) -> Tensor:
        assert self.draws is not None
        return self.draws[(torch.special.ndtr(normal[:, 0]) * (len(self.draws) - 1e-9)).long()]


class Sampling:
    """The `source` takes values as they are, without bounds. All that a resumed run needs is in
    `_kept`, and all randomness goes by key, so that it ends with the same draws."""

    def __init__(
        self,
        source: Source,
        prior: Prior,
        settings: FitSettings,
        watcher: Watcher | None,
        checkpoint: dict[str, Any] | None = None,
    ) -> None:
        self._source, self._prior, self._settings, self._watcher = source, prior, settings, watcher
        self._noise = Noise((settings.seed,), source.device).at("posterior")
        saved, names = checkpoint or {}, (*PROGRESS_COLUMNS, *prior.marginals)
        self._kept: dict[str, Any] = dict(saved.get("posterior", {}))
        self._rows = (
            [*zip(*(saved["metrics"][name].tolist() for name in names), strict=True)]
            if saved
            else []
        )
        self._names, self._sources = names, [source]
        self._earlier = saved.get("simulations", 0)  # before it was resumed
        self._began = time.perf_counter() - (self._rows[-1][1] if self._rows else 0)

    def exact(self, rows: Source | None = None, effort: Effort | None = None) -> Result:
        """By the density of these `rows`, or else of the source's. Raises NoDensity.

        It is proved at a point of the prior, and again at the answer: its form may differ there.
        """
        source = rows or self._source
        if source.units.is_trajectory and not source.has_steps:
            self._sources.append(source := as_rows(source))
        kind: Any = Filtered if source.units.is_trajectory else Density
        likelihood = self._proved(kind, source)
        if likelihood.cost > DEAREST and not effort:
            raise NoDensity("it would take too long on so many data")
        while True:
            found = self._sample(likelihood, effort)
            best = torch.from_numpy(
                self._prior.values(found.v[found.logs.sum(axis=1).argmax(), None])[0]
            )
            if likelihood.has_form_of(again := kind(source, best)):
                break
            if "proved_at" in self._kept:
                raise NoDensity("its form changes with the parameters")
            likelihood, self._kept = again, {"proved_at": best}
        result = self._described(Result("converged", ""), likelihood.route, found)
        if self._settings.checks:
            self._check_fit(result)
        return self._closed(result)

    def learnt(self, simulations: int, why: str, may_simulate_more: bool) -> Result:
        source, prior = self._source, self._prior
        fresh = min(int(FRESH * simulations), MOST_FRESH)
        size = (simulations - fresh) // ROUNDS
        rounds = [Simulated(*x) for x in self._kept.get("rounds", [])]
        if "rounds" not in self._kept:
            self._kept = {"rounds": []}
        while len(rounds) < ROUNDS:
            noise = self._noise.at("round", len(rounds))
            v = noise.rng().standard_normal((size, len(prior)))
            if rounds:
                earlier = Learnt(source.units, rounds, False, noise)
                found = _to_the_end(self._sampler(earlier, replace(THOROUGH, draws=1), TEMPERED))
                v = _spread_like(found.v, size, noise.at("spread").rng())
            rounds.append(Simulated.at(source, theta := prior.values(v), noise.at("runs")))
            self._kept["rounds"] = [[*vars(one).values()] for one in rounds]
            self._show(theta)
        likelihood = Learnt(source.units, rounds, True, self._noise.at("last"))
        found = self._sample(likelihood)
        result = self._described(
            Result("converged", ""), likelihood.route, found, why, may_simulate_more
        )
        if self._settings.checks:
            draws = np.column_stack([*result._posterior.values()])
            runs = Simulated.at(
                source, np.resize(draws, (fresh, len(prior))), self._noise.at("fresh")
            )
            self._check_learnt(result, likelihood, runs)
        return self._closed(result)

    def after(self, fit: Result, why: str, may_simulate_more: bool) -> Result:
        """From a fit's summaries. Its warnings of what the data leave open no longer hold."""
        judged, fit._judgement = fit._judgement, None
        if judged is None:
            fit.warnings.append(
                "There is no posterior, as the fit gave no errors. No prior was used."
            )
            return fit
        likelihood = Linearised.of(judged, len(self._prior))
        found = _to_the_end(self._sampler(likelihood, THOROUGH))
        fit.warnings = [one for one in fit.warnings if one not in judged.loose]
        before, message = dict(fit.parameters), fit.message
        self._described(
            fit, likelihood.route, found, why, may_simulate_more and not fit.distributions
        )
        fit.message, fit.log_evidence = message, found.evidence()[0] + (fit.log_likelihood or 0)
        if fit.log_likelihood is None or fit.distributions:
            fit.log_evidence = fit.log_evidence_stderr = None
        moved = [
            name
            for name, one in before.items()
            if abs(fit.parameters[name].estimate - one.estimate) > 2 * (one.stderr or math.inf)
        ]
        if moved:
            fit.warnings.append(
                f"The prior moves {', '.join(moved)} by over two errors. The summaries are taken "
                "as linear that far. Any law and the fit check are those without a prior."
            )
        return fit

    def stopped(
        self, status: str = INTERRUPTED.status, message: str = INTERRUPTED.message
    ) -> Result:
        result = self._closed(Result(status, message))
        last = dict(zip(self._names, self._rows[-1], strict=True)) if self._rows else {}
        result.parameters = {name: Estimate(last[name]) for name in self._prior.marginals if last}
        return result

    def _proved(self, kind: Callable[[Source, Tensor], Any], source: Source) -> Any:
        causes = []
        for point in self._trial_points():
            try:
                return kind(source, point)
            except NoDensity as cause:
                causes.append(cause)
        raise causes[0]

    def _trial_points(self) -> Iterator[Tensor]:
        """Off the median, where a zero may hide much. Then nearer, for a wide prior."""
        if "proved_at" in self._kept:
            yield self._kept["proved_at"]
        way = Noise((0,), self._source.device).rng().uniform(0.3, 0.7, len(self._prior))
        yield from torch.from_numpy(self._prior.values(way * np.array([[1], [1e-2], [-1], [1e-4]])))

    def _sampler(self, likelihood: Any, effort: Effort, power: float = 1.0) -> Sampler:
        return Sampler(likelihood, self._prior, effort, self._noise.at("smc"), power)

    def _sample(self, likelihood: Any, effort: Effort | None = None) -> Population:
        sampler = self._sampler(
            likelihood, effort or (THOROUGH if likelihood.cost <= CHEAP else FRUGAL)
        )
        saved = self._kept.get("population")
        now = Population(**_converted(saved, Tensor, Tensor.numpy)) if saved else sampler.begin()
        while not sampler.is_done(now):
            now = sampler.advance(now)
            self._kept["population"] = _converted(vars(now), np.ndarray, torch.tensor)
            self._show(self._prior.values(now.v))
        return now

    def _show(self, theta: np.ndarray) -> None:
        seconds = time.perf_counter() - self._began
        figures = math.nan, math.nan  # there is no loss
        self._rows.append(
            (len(self._rows) + 1, seconds, *figures, *np.median(theta, axis=0).tolist())
        )
        row = dict(zip(self._names, self._rows[-1], strict=True))
        if self._watcher is not None and self._watcher(row, self._checkpoint):
            raise Stopped

    def _metrics(self) -> dict[str, np.ndarray]:
        return dict(zip(self._names, np.array(self._rows).T.copy(), strict=False))

    def _checkpoint(self) -> dict[str, Any]:
        metrics = _converted(self._metrics(), np.ndarray, torch.tensor)
        kept = {"format": _FORMAT, "posterior": dict(self._kept), "metrics": metrics}
        return kept | {"simulations": self._simulations()}

    def _simulations(self) -> int:
        return self._earlier + sum(source.simulations for source in self._sources)

    def _described(
        self,
        result: Result,
        route: str,
        found: Population,
        why: str | None = None,
        filters: bool = False,
    ) -> Result:
        v, theta = found.draws, self._prior.values(found.draws)
        if filters:
            is_kept = are_possible(self._source, theta, self._noise.at("possible"))
            if is_kept.sum() >= FRUGAL.particles:
                v = v[is_kept]
            else:
                result.warnings.append(
                    "Next to no draw gives values as extreme as the data's, so the draws may be "
                    "impossible ones. Check the data's lowest and highest values."
                )
        result.log_evidence, result.log_evidence_stderr = found.evidence()
        describe(result, Posterior(route, len(v), why), self._prior, v, self._noise.at("describe"))
        result.message = (
            f"{len(found.v):,} particles reached the posterior in {found.stages} stages."
        )
        if found.memory > STUCK:
            result.warnings.append(
                "The sampler's particles moved slowly, so the draws and the evidence may be off. "
                "Compare another seed. Narrower priors, or fewer unknowns, would help."
            )
        return result

    def _check_fit(self, result: Result) -> None:
        source, noise = self._source, self._noise.at("checks")
        draws = torch.from_numpy(np.column_stack([*result._posterior.values()]))
        drawn = Drawn(draws[0], draws=draws[:PREDICTIVE_DRAWS])
        try:
            if source.has_steps:
                describe_states(result, source, Unknowns(draws.median(dim=0).values), noise)
                result.log_likelihood = result.log_likelihood_stderr = None
                result.aic = result.bic = None
            seen = source.units.observations
            if seen.censored is None and not seen.has_gaps:
                compare_with_data(result, source, drawn, None, noise)
        except (*FAULTS, Spent) as error:
            result.warnings.append(f"The fit check could not be worked out. {error}")

    def _check_learnt(self, result: Result, likelihood: Learnt, fresh: Simulated) -> None:
        assert result.sampler is not None
        found = result.sampler.accuracy = likelihood.accuracy_on(fresh, self._noise.at("judge"))
        if found > max(POOR, 0.5 + 1.5 / math.sqrt(len(fresh.theta))):
            result.warnings.append(
                f"The learnt likelihood is poor: a discriminator tells it from fresh simulations "
                f"{found:.0%} of the time, so the posterior may be off. Raise budget, or take the "
                "noise from w, which may give an exact one."
            )
        is_whole = fresh.outcomes.isfinite().all(dim=1)
        runs = fresh.outcomes[is_whole], fresh.units[is_whole]
        compare_runs(result, self._source.units, *runs, self._noise.at("checks"))

    def _closed(self, result: Result) -> Result:
        result.metrics, result.iterations = self._metrics(), len(self._rows)
        result.simulations = self._simulations()
        result.seconds = result.total_seconds = time.perf_counter() - self._began
        result._versions = describing.versions()
        result._observations = self._source.units.observations
        return result


def _to_the_end(sampler: Sampler) -> Population:
    now = sampler.begin()
    while not sampler.is_done(now):
        now = sampler.advance(now)
    return now


def _spread_like(v: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """New points from a mixture fitted to these."""
    mixture = fitted(v[::2], v[1::2], rng).defended()
    return mixture.propose(np.zeros((size, v.shape[1])), np.ones(size), rng)


def _converted(items: dict[str, Any], kind: type, convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {key: convert(one) if isinstance(one, kind) else one for key, one in items.items()}
