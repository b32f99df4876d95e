"""Each row as a normal draw about the simulator's mean, linear in the row's own parameters.

The rows are fitted together by the modified Levenberg-Marquardt method (Fan, 2012), and the model
is linearised at each one's mode, as by Lindstrom and Bates (1990).
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.inversion.normal_law import Likelihoods, NormalLaw
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import Scaling, covariance_of, moment_matched
from ana_cli.sources.source import Batch, NotFinite, Source
from ana_cli.summaries.resolution import resolution

DRAWS, POOLED_DRAWS = 16, 2048  # of the noise: for a row's mean and spread, and for their shape
SMOOTH_STEP, ROUGH_STEP = 1e-4, 0.5  # of a difference, in the law's spreads
FINEST = 5e-7  # of a row's whole spread: the least noise, which keeps the equations solvable
USUAL_SCATTER = 3.0  # standard deviations of a chi-square, beyond which a row counts as noisier
CHORDS, HALVINGS, LINEARISATIONS = 3, 4, 20
STILL, STRAGGLERS = 0.1, 0.002  # a squared move in a row's own errors; a share of the rows
_NUMBERS = 2**22  # in the Jacobians that are held at once


@dataclass(frozen=True)
class Outcomes:
    outcomes: Tensor  # (n, d)
    lenders: Tensor  # (n,): the observed row that lends each its context


@dataclass(frozen=True)
class _Scatter:
    """A row's noise is spreads * (root @ z), about `offsets` from the outcome at the centre."""

    offsets: Tensor
    spreads: Tensor
    white: Tensor  # (d, d): the inverse of root, transposed

    def __getitem__(self, at: Tensor) -> "_Scatter":
        return _Scatter(self.offsets[at], self.spreads[at], self.white)

    def whitened(self, changes: Tensor) -> Tensor:
        return (changes / self.spreads) @ self.white


class WorkingModel:
    def __init__(self, source: Source, jumps: bool, noise: Noise) -> None:
        self._source, self._jumps, columns = source, jumps, source.noise_dim
        self._w = noise.at("draws").balanced_normal(DRAWS, columns) if columns else None
        # A smooth outcome's slopes are those without noise. One that jumps needs an average.
        self._centre = noise.normal(1, columns) * 0 if self._w is None or not jumps else self._w
        size = max(POOLED_DRAWS, 4 * columns)
        self._pooled = moment_matched(noise.at("pooled").even_normal(size, columns))
        observed = source.units.observed
        finest = FINEST * observed.shape[1] ** 0.5 * Scaling.of(observed).spread
        self._floor = finest.hypot(resolution(observed))

    def invert(
        self,
        rows: Outcomes,
        scalars: Tensor,
        u: Tensor,
        law: NormalLaw,
        inflation: Tensor | None = None,
    ) -> Likelihoods:
        """From first guesses `u`. A row that still moves is linearised again.

        A row counts as noisier while its residual is beyond its noise. That damps the way from
        afar, and forgives what no parameters explain. A given `inflation` stays as it is, and
        then every row gets the same steps, which keeps the answer smooth in the scalars.
        """
        scatter, (count, k) = self._scatter(rows, scalars, u), u.shape
        volumes = scatter.spreads.log().sum(dim=1) - scatter.white.diagonal().log().sum()
        found = Likelihoods(
            u.clone(), u.new_zeros(count, k, k), 0 * u, 0 * volumes, 1 + 0 * volumes
        )
        moving, ahead = torch.arange(count, device=u.device), u.clone()
        for _ in range(LINEARISATIONS if inflation is None else 2):
            still = []
            for at in moving.split(max(_NUMBERS // (k * max(rows.outcomes.shape[1], k)), 1)):
                part, given = Outcomes(rows.outcomes[at], rows.lenders[at]), inflation
                seen, ahead[at], move = self._step(
                    part,
                    scalars,
                    ahead[at],
                    law,
                    scatter[at],
                    given if given is None else given[at],
                )
                found.put(at, seen)
                still.append((move < STILL) & (inflation is None))
            if len(moving := moving[~torch.cat(still)]) <= STRAGGLERS * count:
                break
        found.squares.add_(2 * volumes)
        return found

    def _step(
        self,
        rows: Outcomes,
        scalars: Tensor,
        u: Tensor,
        law: NormalLaw,
        scatter: _Scatter,
        inflation: Tensor | None,
    ) -> tuple[Likelihoods, Tensor, Tensor]:
        """The evidence at u, a better u, and how far the first step there went."""
        target, width = rows.outcomes - scatter.offsets, rows.outcomes.shape[1]

        def residuals(trial: Tensor, at: Tensor | slice = slice(None)) -> Tensor:
            outcomes = self._outcomes(scalars, trial[None], rows.lenders[at], self._centre)
            return ((target[at] - outcomes.mean(dim=0)[0]) / scatter.spreads[at]) @ scatter.white

        residual = residuals(u)
        slopes = scatter.whitened(self._slopes(scalars, u, rows.lenders, law)).permute(1, 0, 2)
        if not (residual.sum() + slopes.sum()).isfinite():
            raise NotFinite("The simulator returned NaN or infinity while rows were inverted.")
        if inflation is None:
            inflation = (residual.square().sum(dim=1) / _usual_square(width)).clamp(min=1)
        scale = inflation.rsqrt()[:, None]
        residual, slopes = residual * scale, slopes * scale[..., None]
        seen = Likelihoods(
            u,
            slopes @ slopes.mT,
            (slopes @ residual[..., None])[..., 0],
            residual.square().sum(dim=1) + width * inflation.log(),
            inflation,
        )
        u, root, moves = u.clone(), seen.roots(law), []
        for _ in range(CHORDS):
            z = law.whitened(u)
            downhill = (slopes @ residual[..., None])[..., 0] @ law.factor - z
            step = torch.cholesky_solve(downhill[..., None], root)[..., 0]
            cost, promise = _squares(residual, z), (step * downhill).sum(dim=1)
            trying, gain = (promise > STILL / 10).nonzero()[:, 0], torch.zeros_like(cost)
            for halving in range(HALVINGS):
                if not len(trying):
                    break
                trial = u[trying] + step[trying] @ law.factor.T / 3**halving
                there = residuals(trial, trying) * scale[trying]
                fall = cost[trying] - _squares(there, law.whitened(trial))
                done, trying = trying[fall > 0], trying[~(fall > 0)]
                u[done], residual[done], gain[done] = (
                    trial[fall > 0],
                    there[fall > 0],
                    fall[fall > 0],
                )
            moves.append(gain)
        return seen, u, moves[0]

    def _slopes(self, scalars: Tensor, u: Tensor, lenders: Tensor, law: NormalLaw) -> Tensor:
        """(k, rows, d), by forward differences, or across jumps by long central ones."""
        steps = (ROUGH_STEP if self._jumps else SMOOTH_STEP) * law.spreads
        moves = steps.diag()[:, None]
        ahead, behind = (
            self._outcomes(scalars, at, lenders, self._centre).mean(dim=0)
            for at in (u + moves, u - moves if self._jumps else u[None])
        )
        return (ahead - behind) / (steps * (1 + self._jumps))[:, None, None]

    def _outcomes(self, scalars: Tensor, u: Tensor, lenders: Tensor, draws: Tensor) -> Tensor:
        """(draws, points, rows, d), for u of shape (points, rows, k)."""
        whole = torch.cat([scalars.expand(*u.shape[:2], -1), u], dim=2)
        batches = (Batch(w.expand(len(lenders), -1), lenders) for w in draws)
        return torch.stack([self._source.grid(whole, batch) for batch in batches])

    def _scatter(self, rows: Outcomes, scalars: Tensor, u: Tensor) -> _Scatter:
        """Rows share their draws, so that noise of one size for all is found to be so."""
        identity = torch.ones_like(self._floor).diag()
        if self._w is None:
            return _Scatter(0 * rows.outcomes, self._floor.expand_as(rows.outcomes), identity)
        outcomes = self._outcomes(scalars, u[None], rows.lenders, self._w)[:, 0]
        means = outcomes.mean(dim=0)
        spreads = (outcomes - means).square().mean(dim=0).sqrt().hypot(self._floor)
        centres = self._outcomes(scalars, u[None], rows.lenders, self._centre).mean(dim=0)[0]
        some = torch.arange(len(self._pooled), device=u.device) * len(u) // len(self._pooled)
        whole = torch.cat([scalars.expand(len(some), -1), u[some]], dim=1)
        pooled = self._source(whole, Batch(self._pooled, rows.lenders[some]))
        floor = (self._floor / spreads).square().mean(dim=0) + FINEST**2
        shape = covariance_of((pooled - means[some]) / spreads[some]) + floor.diag()
        white = torch.linalg.solve_triangular(torch.linalg.cholesky(shape), identity, upper=False)
        return _Scatter(means - centres, spreads, white.T)


def _squares(*parts: Tensor) -> Tensor:
    return torch.cat(parts, dim=1).square().sum(dim=1)


def _usual_square(freedom: int) -> float:
    return float(freedom + USUAL_SCATTER * (2 * freedom) ** 0.5)
