"""The simplest law of each entry that the rows allow.

Under the normal law a row's posterior is normal. Another law of one entry changes the row's
likelihood by the posterior mean of the ratio of the two densities.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from torch import Tensor

from ana_cli.fitting.inversion.normal_law import NormalLaw, Posteriors
from ana_cli.laws import selection
from ana_cli.laws.bounds import Interval
from ana_cli.laws.copula import SPAN, quantile_table
from ana_cli.laws.law_errors import REPLICATES
from ana_cli.noise import Noise

LEAST_SHOWN = 0.25  # of an entry's variance; through more noise, a shape cannot be told
MOST_ROWS = 20_000
ROUGH_STEPS = 30


@dataclass(frozen=True)
class CellLikelihood:
    ratios: np.ndarray  # (rows, cells): of the posterior's mass to the normal law's

    def near(self, _: np.ndarray) -> "CellLikelihood":
        return self

    def costs(self, masses: np.ndarray) -> np.ndarray:
        return np.asarray(-2 * np.log(self._chances(masses)).sum(axis=-1))

    def linearised(self, masses: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the outer product of the rows' scores (Berndt, Hall, Hall and Hausman, 1974)."""
        return self.ratios @ changes / self._chances(masses)[:, None], np.ones(len(self.ratios))

    def rough_fit(self, masses: np.ndarray) -> np.ndarray:
        """Some steps of EM towards the best of all laws."""
        for _ in range(ROUGH_STEPS):
            masses = (masses + 1e-12) * (1 / self._chances(masses) @ self.ratios)
            masses /= masses.sum()
        return masses

    def _chances(self, masses: np.ndarray) -> np.ndarray:
        # A stray row must not decide where an edge lies.
        return np.asarray((masses.clip(min=0) + 1e-3 / self.ratios.size) @ self.ratios.T)


@dataclass(frozen=True)
class Shape:
    """Of one entry, standardised by the normal law."""

    edges: np.ndarray
    shares: np.ndarray
    replicates: np.ndarray  # (REPLICATES, edges)
    # Each row's posterior mean and standard deviation of its normal score.
    scores: np.ndarray
    spreads: np.ndarray
    family: str
    is_normal: bool = True


def shapes_of(
    seen: Posteriors,
    intervals: Sequence[Interval],
    null: Callable[[], Posteriors] | None,
    noise: Noise,
) -> list[Shape]:
    """`null` gives simulated rows of the normal law. A shape that suits them too is the working
    model's doing, and is dropped."""
    law, rng, found = seen.law, noise.rng(), []
    for index, interval in enumerate(intervals):
        (means, spreads), normal = _entry(seen, index), interval.named("normal")
        edges = np.linspace(-SPAN, SPAN, selection.CELLS + 1)
        shares = special.ndtr(edges)
        if 1 - np.mean(spreads**2) < LEAST_SHOWN:
            found.append(
                Shape(edges, shares, np.tile(shares, (REPLICATES, 1)), means, spreads, normal)
            )
            continue
        edges = selection.cell_edges(means + spreads * rng.normal(size=len(means)))
        ratios = _ratios(edges, means, spreads)
        places = float(law.mean[index]) + float(law.spreads[index]) * edges
        criterion = CellLikelihood(ratios[:: -(-len(means) // MOST_ROWS)])
        rows, rough = len(criterion.ratios), criterion.rough_fit(_masses(edges))
        fits = selection.fit_families(criterion.near, places, rough, interval, rows)
        shares = selection.averaged(fits, rows)
        replicates = selection.replicated(fits, criterion.near, 0, rng)
        is_normal = fits[0].family.name == "normal" and not fits[0].family.is_anchored
        if null and not is_normal:
            theirs = CellLikelihood(_ratios(edges, *_entry(null(), index)))
            is_normal = bool(theirs.costs(np.diff(shares)) < theirs.costs(_masses(edges)))
            if is_normal:
                replicates += special.ndtr(edges) - shares
        if is_normal:
            found.append(Shape(edges, special.ndtr(edges), replicates, means, spreads, normal))
        else:
            scores, name = _normal_scores(ratios, shares), fits[0].family.named(interval)
            found.append(Shape(edges, shares, replicates, *scores, name, False))
    return found


def _entry(seen: Posteriors, index: int) -> tuple[np.ndarray, np.ndarray]:
    """The posteriors' means and spreads, standardised by the law."""
    axis = seen.law.factor[index] / seen.law.spreads[index]
    return (seen.means @ axis).cpu().numpy(), (seen.covariances @ axis @ axis).sqrt().cpu().numpy()


def _ratios(edges: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    ratios = _masses((edges - means[:, None]) / spreads[:, None]) / _masses(edges).clip(1e-300)
    return np.asarray(ratios / ratios.max(axis=1, keepdims=True))


def _normal_scores(ratios: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, least = ratios * (np.diff(shares).clip(min=0) + 1e-12), 0.5 / len(ratios)
    weights /= weights.sum(axis=1, keepdims=True)
    scores = special.ndtri(((shares[1:] + shares[:-1]) / 2).clip(least, 1 - least))
    means = weights @ scores
    return means, np.sqrt((weights @ scores**2 - means**2).clip(min=0))


def _masses(edges: np.ndarray) -> np.ndarray:
    """Of N(0, 1), in cells whose outermost are open. Each tail is summed from its own end."""
    tails = special.ndtr(-np.abs(edges))
    tails[..., 0] = tails[..., -1] = 0
    is_above = edges > 0
    is_above[..., 0], is_above[..., -1] = False, True
    return np.asarray(np.diff(np.where(is_above, -tails, tails)) + np.diff(is_above * 1.0))


def moments_with(shapes: list[Shape], law: NormalLaw) -> NormalLaw:
    """Those of `law` once its entries have these shapes, whose own need not be 0 and 1."""
    moments = np.array([selection.moments_of(shape.edges, shape.shares) for shape in shapes])
    means, variances = law.mean.new_tensor(moments).T
    return NormalLaw(law.mean + law.spreads * means, variances.sqrt()[:, None] * law.factor)


def replicate_quantiles(
    law: NormalLaw, shapes: list[Shape], mean_errors: Tensor, covariance_errors: Tensor
) -> Tensor:
    """Each entry's own errors, and what the other entries add to those of its level and spread."""
    shifts = (mean_errors / law.spreads).T.cpu().numpy()
    growths = (covariance_errors.diagonal(dim1=1, dim2=2) / law.spreads**2 / 2).T.cpu().numpy()
    found = []
    for shape, shift, growth in zip(shapes, shifts, growths, strict=True):
        means, variances = selection.moments_of(shape.edges, shape.replicates)
        shift, growth = (
            whole * math.sqrt(max(1 - own.var() / whole.var(), 0))
            for whole, own in ((shift, means), (growth, variances / 2))
        )
        table = quantile_table(shape.edges, shape.replicates)
        found.append(shift[:, None] + np.exp(growth)[:, None] * table)
    return law.mean[:, None] + law.spreads[:, None] * law.mean.new_tensor(np.stack(found, axis=1))
