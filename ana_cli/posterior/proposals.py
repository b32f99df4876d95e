"""Proposals from a normal mixture q that is fitted to the particles.

A move picks a component by its share at the particle, and takes a preconditioned Crank-Nicolson
step in it (Cotter and others, 2013). A whole step picks any component, and so jumps between modes.
Both leave q unchanged, so a move is accepted by the ratio of the target to q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

DEFENSIVE, WIDER = (0.15, 0.02), 2.0  # the weights of what guards the tails; a widening, in all
SIZES, ITERATIONS = (1, 2, 4, 8, 16, 32), 12  # components that are tried, and steps of EM for each
ROWS = 2048  # that are enough to fit one
WORTH = 0.02  # the gain in held-out log-density that pays for twice the components


@dataclass(frozen=True)
class Normals:
    weights: np.ndarray
    means: np.ndarray  # (components, d)
    roots: np.ndarray  # (components, d, d), lower triangular

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self.roots).swapaxes(1, 2)

    def log_terms(self, v: np.ndarray) -> np.ndarray:
        """(components, rows), but for a constant."""
        z = (v - self.means[:, None]) @ self._inverses
        levels = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return np.asarray(levels[:, None] - np.einsum("knd,knd->kn", z, z) / 2)

    def log_density(self, v: np.ndarray) -> np.ndarray:
        return np.asarray(logsumexp(self.log_terms(v), axis=0))

    def propose(self, v: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        odds = np.where(steps < 1, self.log_terms(v), np.log(self.weights)[:, None])
        chosen = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        found = rng.standard_normal(v.shape) * steps[:, None]
        for index in np.unique(chosen):
            found[chosen == index] @= self.roots[index].T
        means = self.means[chosen]
        return np.asarray(means + np.sqrt(1 - steps**2)[:, None] * (v - means) + found)

    def defended(self) -> "Normals":
        """With a wider copy of itself, and the prior, so that no tail is out of reach."""
        size, (wide, prior) = self.means.shape[1], DEFENSIVE
        return Normals(
            np.hstack([(1 - wide - prior) * self.weights, wide * self.weights, prior]),
            np.vstack([self.means, self.means, np.zeros(size)]),
            np.vstack([self.roots, (1 + WIDER / size**0.5) * self.roots, np.eye(size)[None]]),
        )


@dataclass(frozen=True)
class Halves:
    """Each half of the particles moves by a mixture fitted to the other, which it cannot flatter.
    Copies of one particle are neighbours, and so lie in one half."""

    mixtures: list[Normals]

    @classmethod
    def fitted_to(cls, v: np.ndarray, earlier: np.ndarray, rng: np.random.Generator) -> "Halves":
        """The `earlier` populations had the same target."""
        pool = np.vstack([v, earlier]).reshape(-1, 2, len(v) // 2, v.shape[1])
        sides = [pool[:, side].reshape(-1, v.shape[1]) for side in (0, 1)]
        return cls([fitted(sides[1 - side], sides[side], rng).defended() for side in (0, 1)])

    def propose(self, v: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = zip(self.mixtures, np.split(v, 2), np.split(steps, 2), strict=True)
        return np.vstack([one.propose(half, own, rng) for one, half, own in each])

    def log_ratio(self, v: np.ndarray) -> np.ndarray:
        """Of the prior to the mixture."""
        own = np.concatenate([*map(Normals.log_density, self.mixtures, np.split(v, 2))])
        return np.asarray(-np.square(v).sum(axis=1) / 2 - own)


def fitted(v: np.ndarray, held_out: np.ndarray, rng: np.random.Generator) -> Normals:
    """By EM, with each component split in two for as long as that helps the held-out rows."""
    v, held_out = (x[rng.permutation(len(x))[:ROWS]] for x in (v, held_out))
    mixture = best = _from_shares(v, np.ones((1, len(v))))
    top, misses = best.defended().log_density(held_out).mean(), 0
    for size in SIZES[1:]:
        if misses == 2 or size * 4 * (v.shape[1] + 1) > len(v):
            break
        shares = _shares(mixture, v)
        sides = np.array([_side(v, one) for one in shares])
        mixture = _from_shares(v, np.vstack([shares * sides, shares * ~sides]))
        for _ in range(ITERATIONS):
            mixture = _from_shares(v, _shares(mixture, v))
        misses += 1
        if (score := mixture.defended().log_density(held_out).mean()) > top + WORTH:
            best, top, misses = mixture, score, 0
    return best


def _shares(mixture: Normals, v: np.ndarray) -> np.ndarray:
    terms = mixture.log_terms(v)
    terms = np.exp(terms - terms.max(axis=0))
    return np.asarray(terms / terms.sum(axis=0))


def _side(v: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of the mean, along the principal axis that looks most like two lumps: of least kurtosis."""
    shares = shares / (shares.sum() + 1e-300)
    centred = v - shares @ v
    along = centred @ np.linalg.eigh(centred.T * shares @ centred)[1]
    kurtoses = shares @ along**4 / (np.square(shares @ along**2) + 1e-300)
    return np.asarray(along[:, kurtoses.argmin()] > 0)


def _from_shares(v: np.ndarray, shares: np.ndarray) -> Normals:
    """Each covariance leans on their mean, as if that were seen in a few more rows."""
    counts, size = shares.sum(axis=1) + 1e-9, v.shape[1]
    means = shares @ v / counts[:, None]
    centred = v - means[:, None]
    sums = (centred.swapaxes(1, 2) * shares[:, None]) @ centred
    pooled = sums.sum(axis=0) / len(v)
    pooled += np.diag(1e-10 * pooled.diagonal() + 1e-26)
    covariances = (sums + size * pooled) / (counts + size)[:, None, None]
    return Normals(counts / counts.sum(), means, np.linalg.cholesky(covariances))
