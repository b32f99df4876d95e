"""The frozen game of one round, when some unknowns are distributions."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.losses import Loss, Target
from ana_cli.fitting.solved.births import with_birth
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.levenberg_marquardt import LeastSquares
from ana_cli.solvers.scaling import blurred, covariance_of, thinned, whitening
from ana_cli.sources.response import RESPONSE
from ana_cli.sources.source import NotFinite
from ana_cli.summaries.hidden_layer import HiddenLayer
from ana_cli.summaries.mixture_draws import MixtureDraws
from ana_cli.summaries.recipes import Recipe

BLUR = 2.0  # in variance
DETAIL = 300.0  # ridges: a direction with less variance than this is fine detail
DETAIL_WEIGHT = 0.1
LEAST_DAMPING = 0.003
ENTROPY_DAMPING = 0.15  # stands in for the curvature of the reward


@dataclass(frozen=True)
class Penalties:
    """Weights beside the loss. Both fall as 1 / sqrt(rows), like the errors that they add to."""

    roughness: float
    entropy: float


@dataclass(frozen=True)
class Game:
    """The value of the game as a function of a move, and where that move leads."""

    problem: LeastSquares
    moved: Callable[[Tensor], Unknowns]


class Comparison:
    """Simulations of a law against the observations, through one hidden layer."""

    def __init__(
        self, layer: HiddenLayer, observed: Tensor, unknowns: Unknowns, size: int, noise: Noise
    ) -> None:
        assert isinstance(unknowns.law, Mixture)
        self._layer, self._observed, self._size, self._noise = layer, observed, size, noise
        self._scalars, self._law = unknowns.scalars, unknowns.law
        self._draws = MixtureDraws.of(layer.source, self._law, size, noise.at("game"))
        self._u, self._weights = self._draws.place(self._scalars, self._law)
        self._simulated = layer.simulated(self._u, self._draws.batch)
        self._mean = self._weights @ self._simulated
        self._gap = self._mean - observed.mean(dim=0)

        of_observed = covariance_of(thinned(observed, 4096))
        of_simulated = covariance_of(thinned(self._simulated, 4096), thinned(self._weights, 4096))
        white, ridge = whitening((of_observed + of_simulated) / 2, layer.ridge)
        # In more dimensions detail is scarce, and the roughness penalty guards against its noise.
        metric = _tempered(white, ridge) if self._law.means.shape[1] == 1 else (white, ridge)
        self._white, self._ridge = blurred(*metric, self._gap)
        # The squared gap, and what the data's and the simulations' own noise put into it.
        self.gap = float((self._gap @ white).square().sum())
        self.data_noise = float((white * (of_observed @ white)).sum()) / len(observed)
        error = self._draws.error(self._simulated, self._weights)
        self.simulation_noise = float((error @ white).square().sum())

    def grown(self) -> "Comparison":
        """The same with one more component, if a good one is found."""
        law = with_birth(
            self._layer, self._scalars, self._law, self._mean, self._gap, self._white, self._noise
        )
        if law is None:
            return self
        unknowns = Unknowns(self._scalars, law)
        return Comparison(self._layer, self._observed, unknowns, self._size, self._noise)

    def entropy(self) -> float:
        return float(self._entropy(self._law, self._u, self._weights))

    def game(self, loss: Loss, penalties: Penalties, recipe: Recipe) -> Game:
        layer, law, first = self._layer, self._law, len(self._scalars)
        value = loss.solved(
            Target(self._observed, self._white, self._ridge, self._noise.at("loss"))
        )
        law_unit = law.step_units()
        # A scalar that the data show only faintly must not be damped as hard as the law is.
        scalar_unit = 2 * layer.source.long_moves(self._scalars, layer.steps / RESPONSE)
        unit = torch.cat([scalar_unit, law_unit.flatten()])
        # Roughness is the divergence from this blur. It costs ripples much, and modes nothing.
        # The blur keeps the covariance, or the penalty would inflate it.
        blur = law.blurred(BLUR) if penalties.roughness else law

        def split(x: Tensor) -> tuple[Tensor, Mixture]:
            step = unit * x
            return self._scalars + step[:first], law.moved(step[first:].view_as(law_unit))

        def penalty(moved: Mixture, u: Tensor, weights: Tensor) -> Tensor:
            total = u.new_zeros(())
            if penalties.roughness:
                rows, shares = self._draws.leading(2048)
                v, mass = u[rows, first:], moved.weights[self._draws.components[rows]] * shares
                total = penalties.roughness * mass @ (moved.log_density(v) - blur.log_density(v))
            if penalties.entropy:
                total = total - penalties.entropy * self._entropy(moved, u, weights)
            return total

        offset = penalty(law, self._u, self._weights)  # so that a round starts at the plain loss

        def value_at(x: Tensor) -> Tensor:
            scalars, moved = split(x)
            u, weights = self._draws.place(scalars, moved)
            try:
                features = layer.simulated(u, self._draws.batch)
            except NotFinite:
                return x.new_tensor(torch.inf)
            return value(features, weights) + penalty(moved, u, weights) - offset

        slopes = self._draws.slopes(layer, self._u, self._simulated, law) @ self._white
        damping = (
            LEAST_DAMPING
            + recipe.damping * penalties.roughness
            + ENTROPY_DAMPING * penalties.entropy
        )
        problem = LeastSquares(value_at, slopes.T * unit, damping, enough=0.5)
        return Game(problem, lambda x: Unknowns(*split(x)))

    def _entropy(self, law: Mixture, u: Tensor, weights: Tensor) -> Tensor:
        """Of the unknowns themselves, not of their free coordinates."""
        first = len(self._scalars)
        columns = zip(self._layer.source.intervals[first:], u[:, first:].T, strict=True)
        stretch = torch.stack([interval.log_slope(column) for interval, column in columns]).sum(0)
        return weights @ (stretch - law.log_density(u[:, first:]))


def _tempered(white: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """Count fine detail for less, or the fit gives up broad features to chase its noise."""
    weights = DETAIL_WEIGHT + (1 - DETAIL_WEIGHT) / (1 + DETAIL * ridge)
    return white * weights.sqrt(), 1 - weights * (1 - ridge)
