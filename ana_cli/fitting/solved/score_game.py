"""The frozen game of one round, when every unknown is a scalar."""

import math

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.fitting.losses import Loss, Target
from ana_cli.noise import Noise
from ana_cli.solvers.levenberg_marquardt import LeastSquares
from ana_cli.solvers.scaling import NEGLIGIBLE, covariance_of, thinned, whitening
from ana_cli.sources.response import PROBES
from ana_cli.sources.source import NotFinite
from ana_cli.summaries.protocol import Linearisation

ENOUGH = 0.98  # of the promised fall: the weights cost far more than a further step


class ScoreGame:
    """The discriminator's inputs are the rows' scores. A move x leads to point + moves @ x.

    Near the answer a move only shifts the law of the scores (Le Cam's local asymptotic normality).
    So the loss sees one sample of them, shifted as their simulated mean is.
    """

    def __init__(self, score: Linearisation, moves: Tensor, loss: Loss, noise: Noise) -> None:
        self.linearisation, self.moves = score, moves
        self._means: dict[tuple[float, ...], Tensor] = {}
        self._target, rows = score.observed.mean(dim=0), len(score.observed)
        pooled = (covariance_of(score.observed) + score.covariance) / 2
        white, ridge = whitening(pooled, NEGLIGIBLE * pooled.diagonal())
        self._to_errors = math.sqrt(rows) * white
        self._slopes = score.slopes @ moves[moves.any(dim=1)]
        self.errors_per_move = self._to_errors.T @ self._slopes
        # By scalar, for a long move, on a chi-square scale. Wild rows do not affect it.
        by_model, _ = whitening(score.covariance, NEGLIGIBLE * score.covariance.diagonal())
        self.effects = rows * (by_model.T @ self._slopes).square().sum(dim=0)

        # Samples that lie far apart are separable, and then most losses give no slope.
        blur = 1 + float(self.gap(moves.new_zeros(moves.shape[1])).square().sum()) / rows
        white, ridge = white / math.sqrt(blur), 1 - (1 - ridge) / blur
        observed = thinned(score.observed, PROBES)
        observed = observed - observed.mean(dim=0) + self._target
        self._value = loss.solved(Target(observed, white, ridge, noise.at("loss")))
        damping = score.damping / rows / blur
        self.problem = LeastSquares(self._value_at, white.T @ self._slopes, damping, ENOUGH)

    def gap(self, x: Tensor) -> Tensor:
        """The simulated less the observed mean score, in standard errors."""
        return (self._mean(x) - self._target) @ self._to_errors

    def size_in_errors(self, x: Tensor) -> float:
        """The largest move of a scalar in its own error, or the rms over all directions if more."""
        effects = self.errors_per_move.norm(dim=0)
        _, sizes, turns = torch.linalg.svd((self.errors_per_move / effects).nan_to_num(0))
        sizes = torch.nn.functional.pad(sizes, (0, len(turns) - len(sizes)))  # constant summaries
        errors = (turns / sizes.clamp(min=NEGLIGIBLE)[:, None]).norm(dim=0)
        largest = (x.abs() * effects / errors).max()
        return float(largest.maximum((self.errors_per_move @ x).square().mean().sqrt()))

    def _mean(self, x: Tensor) -> Tensor:
        key = tuple(x.tolist())
        if key not in self._means:
            with torch.no_grad():
                moved = self.linearisation.point + self.moves @ x.detach()
                self._means[key] = self.linearisation.mean(moved)
        return self._means[key]

    def _value_at(self, x: Tensor) -> Tensor:
        """The value is simulated, and its gradient is that of the frozen slopes."""
        try:
            shift = self._mean(x) + self._slopes @ (x - x.detach())
        except (NotFinite, SimulatorError):  # the step backs away from where it is undefined
            return x.new_tensor(math.inf)
        sample = self.linearisation.sample
        return self._value(sample + shift, x.new_full((len(sample),), 1 / len(sample)))
