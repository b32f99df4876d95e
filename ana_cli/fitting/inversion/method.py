"""The rounds of an inversion: on a few rows, on all, and then the shape and bias of the law."""

from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from ana_cli.fitting.inversion import dependence, marginals
from ana_cli.fitting.inversion.correction import Corrected, Correction
from ana_cli.fitting.inversion.normal_law import Likelihoods, NormalLaw, Posteriors, fit_normal_law
from ana_cli.fitting.inversion.profile import Profile
from ana_cli.fitting.inversion.subspace import Subspace
from ana_cli.fitting.inversion.working_model import Outcomes, WorkingModel
from ana_cli.fitting.trainer import Outcome, Stop
from ana_cli.laws.law_errors import REPLICATES, LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.selection import SIMPLEST
from ana_cli.laws.state import Generator, Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.scaling import Scaling, moment_matched
from ana_cli.sources.response import RESPONSE, effect_scales, has_jumps
from ana_cli.sources.source import Batch, Source
from ana_cli.vectors import whole_name

FEW_ROWS, ROUNDS = 256, (40, 8)  # at most: on those, and on all
SETTLED, STEADY = 0.5, 0.2  # a gain in log-likelihood for each entry; a change in a log-spread
GUIDES = 4096
NARROW = 0.05  # of the first guess: what the rows hardly show never shrinks from too wide a start
EXACT = 1e-3  # of a variance: rows that leave less in doubt have no bias to correct
COPIES, SIMULATED = 2, (2048, 8192)  # simulated rows for each observed one; the least, and enough


@dataclass(frozen=True)
class _State:
    scalars: Tensor
    steps: Tensor  # of their differences
    mean: Tensor
    factor: Tensor
    spreads: Tensor  # of the reference
    u: Tensor  # each row's own parameters
    stage: int = 0
    rounds: int = 0


@dataclass(frozen=True)
class _Fit:
    evidence: Likelihoods
    subspace: Subspace
    seen: Posteriors  # within the subspace
    gain: float

    @property
    def law(self) -> NormalLaw:
        return self.subspace.completed(self.seen.law)


def first_guess(source: Source, noise: Noise) -> Start:
    """A vector is as wide as its liveliest entry must be to move the outcomes by their spread."""
    centre, problem = source.first_guess(), source.problem
    scales = effect_scales(source, Unknowns(centre), noise)[len(problem.scalars) :]
    wholes = [whole_name(name, problem.shapes) for name in problem.distributions]
    apart = centre.new_tensor([[one != other for other in wholes] for one in wholes]) > 0
    return Start(centre, scales.expand_as(apart).masked_fill(apart, torch.inf).amin(dim=1))


class Inversion:
    def __init__(
        self,
        source: Source,
        settings: FitSettings,
        start: Start,
        noise: Noise,
        guide: Tensor | None = None,
    ) -> None:
        """Each row begins at that of the `guide`'s draws whose outcome is nearest to its own."""
        self.max_iterations = settings.solved.max_iterations
        self._source, self._noise, problem = source, noise, source.problem
        self._repeats, count = 2.0 if settings.replicate else 1.0, len(problem.scalars)
        self._centre, units = start.centre[count:], source.units
        wholes = [whole_name(name, problem.shapes) for name in problem.distributions]
        self._follows = self._centre.new_tensor([a == b for a, b in pairwise(wholes)])
        axes = RESPONSE * torch.cat([0 * start.centre[:count], start.width]).diag()
        jumps = has_jumps(source, start.centre, axes / len(wholes) ** 0.5, noise.at("jumps"))
        self._model = WorkingModel(source, jumps, noise.at("model"))
        self._every = Outcomes(units.observed, torch.arange(units.size, device=units.device))
        # Fewer rows are repeated, or they would not outweigh the narrow start.
        few = units.spread_rows(FEW_ROWS)
        self._few = Outcomes(units.observed[few], few)
        self._direct = units.width if units.context is None else len(wholes)
        self._guide, self.is_promising = guide, units.width >= len(wholes)
        u, width = self._first_guesses(self._few, self._centre), start.width
        width = NARROW * width if guide is None else width
        unbounded = torch.full_like(start.centre[:count], torch.inf)
        self._state = _State(start.centre[:count], unbounded, self._centre, width.diag(), width, u)
        self._answer: Unknowns | None = None
        self.errors: LawErrors | None = None

    @classmethod
    def after(
        cls, found: Unknowns, source: Source, settings: FitSettings, noise: Noise
    ) -> "Inversion":
        """Guided by the answer of another method."""
        u = found.draw(noise.at("guide").even_normal(GUIDES, found.inputs))
        return cls(source, settings, Start.of(u, len(found.scalars)), noise, u)

    def _first_guesses(self, rows: Outcomes, mean: Tensor) -> Tensor:
        guide, source = self._guide, self._source
        if guide is None or source.units.context is not None:
            return mean.repeat(len(rows.lenders), 1)
        w = guide.new_zeros(len(guide), source.noise_dim)
        scaling = Scaling.of(source.units.observed)
        outcomes = scaling(source(guide, Batch(w, source.units.spread_rows(len(w)))))
        parts = scaling(rows.outcomes).split(FEW_ROWS)
        nearest = torch.cat([torch.cdist(part, outcomes).argmin(dim=1) for part in parts])
        return guide[nearest, -len(mean) :]

    @property
    def unknowns(self) -> Unknowns:
        state = self._state
        law = _as_mixture(NormalLaw(state.mean, state.factor))
        return self._answer or Unknowns(state.scalars, law)

    def iterate(self, iteration: int) -> Outcome:
        state, noise = self._state, self._noise.at("rounds", iteration)
        rows, law = self._every if state.stage else self._few, NormalLaw(state.mean, state.factor)
        # A law that is thin in some direction would stay so: rows that it excludes pass for noisy.
        loose = law if state.stage else NormalLaw(law.mean, law.spreads.diag())
        evidence = self._model.invert(rows, state.scalars, state.u, loose)
        subspace = Subspace.of(
            evidence, NormalLaw(self._centre, state.spreads.diag()), self._direct
        )
        fit = _fitted(evidence, subspace, law, loose)
        law, count = fit.law, len(evidence.u)
        spreads = subspace.next_spreads(law, self._follows)
        is_steady = bool((spreads / state.spreads).log().abs().max() < STEADY)
        has_settled = is_steady and fit.gain < SETTLED * len(spreads)
        state = replace(state, mean=law.mean, factor=law.factor, spreads=spreads, u=evidence.u)
        profile, scales, scalars = None, state.steps, state.scalars
        if len(scalars):
            longest = RESPONSE * effect_scales(
                self._source, self.unknowns, noise, only=len(scalars)
            )
            scales = self._source.long_moves(scalars, longest / RESPONSE)
            profile = Profile.of(
                partial(self._refit, rows, fit), scalars, state.steps.minimum(longest)
            )
            move, length = profile.move(scales)
            state = replace(state, scalars=scalars + move, steps=profile.next_steps(longest))
            has_settled &= length < len(scalars)

        stop, state = None, replace(state, rounds=state.rounds + 1)
        if state.stage and (has_settled or state.rounds >= ROUNDS[1]):
            self._finish(fit, scalars, profile, scales, noise)
            stop = Stop("converged", "each row is inverted, and their law holds still.")
            if not has_settled:
                stop = Stop("max_iterations", f"its law still moved after {ROUNDS[1]} rounds.")
        elif not state.stage and (has_settled or state.rounds >= ROUNDS[0]):
            u = self._first_guesses(self._every, law.mean)
            self.is_promising = subspace.rank == len(spreads)
            state = replace(state, u=u, stage=1, rounds=0)
        self._state = state
        return Outcome(-fit.seen.fit / count, (fit.seen.fit - fit.gain) / count, stop)

    def _refit(self, rows: Outcomes, fit: _Fit, scalars: Tensor) -> tuple[Posteriors, float]:
        was = fit.evidence
        evidence = self._model.invert(rows, scalars, was.u, fit.law, was.inflation)
        return fit_normal_law(fit.subspace.reduced(evidence), fit.seen.law)

    def _finish(
        self, fit: _Fit, scalars: Tensor, profile: Profile | None, scales: Tensor, noise: Noise
    ) -> None:
        fitted, subspace = fit.law, fit.subspace
        seen, intervals = fit.evidence.posteriors(fitted), self._source.intervals[len(scalars) :]
        is_exact = bool(fit.seen.covariances.mean(dim=0).max() < EXACT)

        @cache
        def simulated_null(scalars: Tensor = scalars) -> Posteriors:
            rows = self._simulated(scalars, fitted, _as_mixture(fitted), noise.at("null"))
            return self._inverted(rows, scalars, fitted).posteriors(fitted)

        null = None if is_exact else simulated_null
        shapes = marginals.shapes_of(seen, intervals, null, noise.at("shapes"))
        if (covariance := self._source.problem.covariance) == "diagonal":
            base = Mixture.normal(0 * fitted.mean, fitted.triangle / fitted.spreads[:, None])
        else:
            base = dependence.dependence_of(seen, shapes, null, self._repeats)
        shaped = partial(dependence.shaped, fitted=fitted, shapes=shapes, base=base)

        def simulated(law: NormalLaw, scalars: Tensor) -> Outcomes:
            return self._simulated(scalars, marginals.moments_with(shapes, law), shaped(law), noise)

        if profile is not None:
            scalars = scalars + profile.move(scales)[0]
            if not is_exact:
                rows = simulated(fitted, scalars)
                theirs = replace(fit, evidence=self._inverted(rows, scalars, fitted))
                bias = Profile.of(partial(self._refit, rows, theirs), scalars, profile.steps)
                scalars = scalars - bias.move(scales)[0]

        def simulate(law: NormalLaw) -> Likelihoods:
            rows = simulated(law, scalars)
            return subspace.reduced(self._inverted(rows, scalars, fitted))

        evidence = fit.evidence if is_exact else self._inverted(self._every, scalars, fitted)
        correction = Correction(
            subspace, subspace.reduced(evidence), None if is_exact else simulate
        )
        found = correction.simplest(fitted, self._state.spreads, self._follows, covariance)
        families, reason = tuple(shape.family for shape in shapes), SIMPLEST
        if found.precision is not None and len(base.weights) == 1:
            why = "problem.covariance says" if covariance else "no correlation shows"
            reason += f"; independent, as {why}"
        self._answer = Unknowns(scalars, shaped(found.law), families, reason)
        self.errors = _errors(found, shapes, profile, scales, noise.at("errors"))

    def _inverted(self, rows: Outcomes, scalars: Tensor, law: NormalLaw) -> Likelihoods:
        """From one start for all, so that simulated rows are treated just as observed ones."""
        return self._model.invert(rows, scalars, self._first_guesses(rows, law.mean), law)

    def _simulated(
        self, scalars: Tensor, normal: NormalLaw, law: Generator, noise: Noise
    ) -> Outcomes:
        """Their draws have exactly the `normal` law's moments, which leaves little noise."""
        source, k, rows = self._source, len(self._centre), self._source.units.size
        size = max(min(COPIES * rows, SIMULATED[1]), rows, SIMULATED[0], 4 * source.noise_dim)
        inputs = noise.at("simulated").normal(size, law.inputs + source.noise_dim)
        factor = normal.triangle
        z = NormalLaw(normal.mean, factor).whitened(law.draw(inputs[:, : law.inputs]))
        z, w = moment_matched(torch.cat([z, inputs[:, law.inputs :]], dim=1)).tensor_split([k], 1)
        u = torch.cat([scalars.expand(size, -1), normal.mean + z @ factor.T], dim=1)
        lenders = source.units.spread_rows(size)
        return Outcomes(source(u, Batch(w, lenders)), lenders)

    def state(self) -> dict[str, Any]:
        return {
            "inversion": vars(self._state),
            "answer": self._answer and self._answer.pack(),
            "errors": self.errors and vars(self.errors),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._state = _State(**state["inversion"])
        self._answer = state["answer"] and Unknowns.unpack(state["answer"])
        self.errors = state["errors"] and LawErrors(**state["errors"])


def _as_mixture(law: NormalLaw) -> Mixture:
    return Mixture.normal(law.mean, law.triangle)


def _fitted(evidence: Likelihoods, subspace: Subspace, law: NormalLaw, start: NormalLaw) -> _Fit:
    """Its gain is over `law`."""
    reduced = subspace.reduced(evidence)
    seen, gain = fit_normal_law(reduced, subspace.projected(start))
    if start is not law:
        gain = seen.fit - reduced.posteriors(subspace.projected(law)).fit
    return _Fit(evidence, subspace, seen, gain)


def _errors(
    found: Corrected,
    shapes: list[marginals.Shape],
    profile: Profile | None,
    scales: Tensor,
    noise: Noise,
) -> LawErrors:
    law, (means, covariances) = found.law, found.errors(noise)
    of_scalars = flat = None
    if profile is not None:
        of_scalars, flat = profile.covariance(), profile.flat()
        sizes, axes = torch.linalg.eigh(of_scalars)
        # Where the law can make up for the scalars, they may be off by a long move.
        root = torch.cat(
            [axes * sizes.clamp(min=0).sqrt(), flat / (flat.T / scales).norm(dim=1)], 1
        )
        moves = noise.at("scalars").normal(REPLICATES, root.shape[1]) @ root.T / profile.steps / 2
        for move, pair in zip(moves.T, profile.sides, strict=True):
            ahead, behind = (found.subspace.completed(one.law) for one in pair)
            means = means + move[:, None] * (ahead.mean - behind.mean)
            covariances = covariances + move[:, None, None] * (ahead.covariance - behind.covariance)
    quantiles = marginals.replicate_quantiles(law, shapes, means, covariances)
    return LawErrors(quantiles, law.covariance, means, covariances, of_scalars, flat)
