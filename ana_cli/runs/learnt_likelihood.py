"""Without a density: a log-likelihood that is learnt from simulated copies of the data.

The best discriminator between two models is the ratio of their densities, so it can be learnt one
model at a time. Each value's law, given the rest of its row and its unit's past, is a mixture of
normals whose level and scale are linear in some features (Bishop, 1994). Whole numbers and floors
get that mixture's mass.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from ana_cli.observations import Observations
from ana_cli.solvers.normal import log_mass, mean_waves
from ana_cli.solvers.scaling import NEGLIGIBLE, covariance_of, whitening

COMPONENTS = 5
MEMORIES = (0.0, 0.4, 0.7, 0.88, 0.97)  # of moving averages over a unit's past
MOST_VALUES = 2**16  # in one half of the copies
ITERATIONS = 150
RIDGE = 1.0  # on a chi-square scale, for a whitened weight of 1
UNSEEN = 1e-3  # for each value: about what it misses unnoticed of GARCH, or of Merton's jumps
WAVES = 12
TIED = 0.02  # of the simulated values, at their least or largest: a floor or a ceiling


def learnt_log_likelihood(
    seen: Observations, copies: np.ndarray, is_panel: bool
) -> tuple[float, float]:
    """With its error: how far two halves of the (copies, rows, width) disagree, and how much the
    learnt law is seen to miss on the half that it was not fitted to."""
    totals, missed = np.zeros(2), 0.0
    for column in range(copies.shape[2]):
        values = np.concatenate([seen.outcomes[None], copies])
        is_seen = ~np.isnan(seen.outcomes[:, column])
        scale = _Scale(values[:, is_seen, column])
        z = np.full(values.shape[:2], np.nan)
        z[:, is_seen] = scale.of(values[:, is_seen, column])
        features = np.stack([*_features(seen, z, values[..., :column], is_panel)], axis=2)
        x, ends = torch.from_numpy(features[:, is_seen]), scale.ends(values[:, is_seen, column])
        most = max(MOST_VALUES // int(is_seen.sum()), 1)
        halves = [slice(first, first + 2 * most, 2) for first in (1, 2)]
        for index, (own, other) in enumerate(zip(halves, halves[::-1], strict=True)):
            with torch.enable_grad():
                law = _Conditional(x[own].flatten(0, 1), ends[own].flatten(0, 1))
            totals[index] += float(law.log_densities(x[0], ends[0]).sum()) + scale.log_slopes
            missed += (
                law.divergence(x[other].flatten(0, 1), ends[other].flatten(0, 1)) * x.shape[1] / 2
            )
    return float(totals.mean() + missed), math.hypot(
        np.ptp(totals) / 2, missed, UNSEEN * np.isfinite(seen.outcomes).sum()
    )


class _Scale:
    """A rising map that takes most of the skew and the tails out of (1 + copies, rows) values."""

    def __init__(self, values: np.ndarray) -> None:
        simulated = values[1:]
        self._is_whole = bool((values % 1 == 0).all())
        self._floor, self._ceiling = (
            end if (simulated == end).mean() > TIED else side * np.inf
            for side, end in ((-1, simulated.min()), (1, simulated.max()))
        )
        low, self._centre, high = np.quantile(simulated, [0.05, 0.5, 0.95])
        self._knee = (high - low) or simulated.std() or 1.0
        is_positive = values.min() >= 0 and (self._is_whole or self._floor == -np.inf)
        if is_positive and high - self._centre > 1.5 * (self._centre - low):
            smallest = values[values > 0].min(initial=1)
            self._centre, self._knee = 0.0, 2 * smallest if self._is_whole else smallest
        self._unit = float(np.arcsinh((simulated - self._centre) / self._knee).std()) or 1.0
        ends = self.ends(values[0])
        slopes = self._unit * np.hypot(values[0] - self._centre, self._knee)
        self.log_slopes = -float(np.log(slopes)[(ends[:, 0] == ends[:, 1]).numpy()].sum())

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh((values - self._centre) / self._knee) / self._unit)

    def ends(self, values: np.ndarray) -> Tensor:
        """(..., 2): the interval that each value stands for."""
        low = np.where(values <= self._floor, -np.inf, values - self._is_whole / 2)
        high = np.where(values >= self._ceiling, np.inf, values + self._is_whole / 2)
        return torch.from_numpy(self.of(np.stack([low, high], axis=-1)).clip(-1e3, 1e3))


def _features(
    seen: Observations, z: np.ndarray, earlier: np.ndarray, is_panel: bool
) -> Iterator[np.ndarray]:
    """Each is (1 + copies, rows), and may be known before the value itself."""
    is_seen, count, z = ~np.isnan(z[0]), len(z) - 1, np.nan_to_num(z)
    others = np.append(count, np.full(count, count - 1))[:, None]
    is_copy = np.arange(len(z))[:, None] > 0
    level = (z[1:].sum(axis=0) - z * is_copy) / others  # a copy does not see itself
    sizes = np.abs(z - z[1:].mean(axis=0))
    spread = np.log((sizes[1:].sum(axis=0) - sizes * is_copy) / others + 0.01)
    yield from (level, spread, level**2)
    for column in [] if seen.context is None else seen.context.T:
        ranks = np.searchsorted(np.sort(column), column) / len(column)
        yield from (
            one + 0 * z for one in (column, np.cos(np.pi * ranks), np.cos(2 * np.pi * ranks))
        )
    for column in np.moveaxis(np.nan_to_num(earlier), 2, 0):
        drawn_in = np.arcsinh((column - np.median(column)) / (column.std() or 1))
        yield from (column, drawn_in, drawn_in**2)
    if not is_panel:
        return
    places = seen.places

    def average(x: np.ndarray, memory: float) -> np.ndarray:
        """Over the unit's earlier rows."""
        sums = signal.lfilter([0, 1], [1, -memory], np.vstack([x * is_seen, is_seen]), axis=1)
        sums -= sums[:, np.arange(len(places)) - places] * memory**places
        return np.asarray(sums[:-1] / (sums[-1] + 1e-3))

    yield from (one + 0 * z for one in (places == 0, 1 / (1 + places)))
    for memory in (*MEMORIES, 1.0):
        yield from (past := average(z, memory), past_level := average(level, memory))
        yield (past - past_level) * (places > 0) / (1 + places)
    yield np.roll(average(z, 0.0), 1, axis=1) * (places > 1)
    surprises = [z - level, z - average(z, MEMORIES[2])]
    for memory in MEMORIES:
        yield from (np.log(average(one**2, memory) + 0.05) * (places > 0) for one in surprises)


class _Conditional:
    def __init__(self, features: Tensor, ends: Tensor) -> None:
        self._mean, covariance = features.mean(dim=0), covariance_of(features)
        self._white = whitening(covariance, 1e-5 * covariance.diagonal() + NEGLIGIBLE)[0]
        x = self._inputs(features)
        middle = ends.where(ends.abs() < 1e3, ends.flip(1)).mean(dim=1)
        self._weights = x.new_zeros(x.shape[1], 2)
        self._weights[:, 0] = x.T @ middle / len(x)
        self._weights[0, 1] = ((middle - x @ self._weights[:, 0]).std() + 1e-6).log()
        # By component: its logit, its offset in the scale, and its own log-scale.
        self._shape = x.new_zeros(3, COMPONENTS)
        self._shape[1], self._shape[2] = x.new_tensor(np.linspace(-1, 1, COMPONENTS)), -0.3
        # The level's weights move in units of the scale, so that one step suits all.
        start, unit = self._weights, torch.stack([self._weights[0, 1].exp(), x.new_ones(())])
        moves = torch.zeros_like(start, requires_grad=True)
        optimizer = torch.optim.LBFGS(
            [moves, self._shape.requires_grad_()],
            max_iter=ITERATIONS,
            tolerance_change=1e-6,
            line_search_fn="strong_wolfe",
        )

        def cost() -> Tensor:
            optimizer.zero_grad()
            self._weights = start + moves * unit
            value = (RIDGE * moves.square().sum() / 2 - self._logs(x, ends).sum()) / len(x)
            value.backward()
            return value.detach()

        optimizer.step(cost)
        self._weights, self._shape = (start + moves * unit).detach(), self._shape.detach()

    def log_densities(self, features: Tensor, ends: Tensor) -> Tensor:
        return self._logs(self._inputs(features), ends)

    def divergence(self, features: Tensor, ends: Tensor) -> float:
        """For one value, as far as Neyman's smooth test of its quantile shows it beyond noise."""
        z = self._standardised(self._inputs(features), ends)
        low, high = (torch.special.ndtr(z) @ self._shape[0].softmax(dim=0)).T
        waves = mean_waves(low, high, WAVES)
        return max(float((waves.mean(dim=0).square() - 2 * waves.var(dim=0) / len(low)).sum()), 0.0)

    def _inputs(self, features: Tensor) -> Tensor:
        return torch.cat([1 + 0 * features[:, :1], (features - self._mean) @ self._white], dim=1)

    def _standardised(self, x: Tensor, ends: Tensor) -> Tensor:
        """(values, 2, components)."""
        level, scale = (x @ self._weights).T
        z = (ends - level[:, None]) * (-scale[:, None]).exp()
        return (z[..., None] - self._shape[1]) * (-self._shape[2]).exp()

    def _logs(self, x: Tensor, ends: Tensor) -> Tensor:
        is_atom, shares = ends[:, 0] < ends[:, 1], self._shape[0].log_softmax(dim=0)
        z = self._standardised(x, ends if is_atom.any() else ends[:, :1])
        logs = (
            -(z[:, 0].square() + math.log(2 * math.pi)) / 2
            - self._shape[2]
            - x @ self._weights[:, 1:]
        )
        if is_atom.any():
            logs = logs.index_put(
                (is_atom,),
                log_mass(
                    *z[is_atom].clamp(-1e3, 1e3 - 1).add(z.new_tensor([[0], [1e-9]])).unbind(dim=1)
                ),
            )
        return (logs + shares).logsumexp(dim=1)
