"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

At heat k + b the target is the prior, times the likelihoods of the data's first k blocks, times the
next to the power b. Each step raises the heat until half the particles' weight is lost, resamples,
and moves them until they have forgotten where they were. Growing blocks spare most steps most of
the data (Chopin, 2002). An unbiased estimate serves for a likelihood (Duan and Fulop, 2015).
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from ana_cli.errors import InputError
from ana_cli.noise import Noise
from ana_cli.posterior.proposals import Halves
from ana_cli.priors.prior import Prior

KEPT = 0.5  # the effective share of the particles after a step
MOVES = 30  # in one stage, at most
DRIFT = 2.0  # standard errors of the mean log-likelihood
GROWTH = 4  # from each number of rows seen to the next; earlier blocks afford as much more care
EFFECTIVE = 20  # draws, that an importance sample needs
SHORTEST = 0.02  # step
PARTICLES_AN_UNKNOWN = 32  # at least
TRIES = 64  # populations from the prior, to fill one with possible draws


class Likelihood(Protocol):
    blocks: int

    def __call__(self, theta: np.ndarray, block: int, noise: Noise) -> np.ndarray:
        """The log-likelihood of one block of the data, for each row of theta."""


@dataclass(frozen=True)
class Population:
    v: np.ndarray  # (particles, unknowns), standard normal under the prior
    logs: np.ndarray  # (particles, blocks so far)
    draws: np.ndarray  # of v from the posterior, population after population
    log_weights: np.ndarray  # of the whole steps that were tried there
    power: float = 0.0  # of the last of those blocks
    log_evidence: float = 0.0  # from the rises in heat
    variance: float = 0.0  # of that
    step: float = 0.5  # of a move that is not whole
    memory: float = 0.0  # that the last moves have left
    stages: int = 0

    def evidence(self) -> tuple[float, float]:
        """Its logarithm, and the error of that. The whole steps are an importance sample, which
        no lag on the way can bias."""
        total = float(logsumexp(self.log_weights))
        squares = float(np.exp(2 * (self.log_weights - total)).sum())
        if not squares < 1 / EFFECTIVE:
            return self.log_evidence, math.sqrt(self.variance)
        count = len(self.log_weights)
        return total - math.log(count), math.sqrt(max(squares - 1 / count, 0))


@dataclass(frozen=True)
class Effort:
    particles: int
    draws: int
    memory: float  # the particles' correlation with their start, at which a stage's moves end


class Sampler:
    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        effort: Effort,
        noise: Noise,
        last_power: float = 1.0,
    ) -> None:
        self._likelihood, self._values, self._noise = likelihood, prior.values, noise
        self._shape = max(effort.particles, PARTICLES_AN_UNKNOWN * len(prior)), len(prior)
        self._effort, self._last_power = effort, last_power

    def begin(self) -> Population:
        """Impossible draws are passed over, and their share counts in the evidence."""
        size, found = self._shape[0], np.zeros((0, self._shape[1] + 1))
        for tries in range(1, TRIES + 1):
            noise = self._noise.at("prior", tries)
            v = noise.rng().standard_normal(self._shape)
            both = np.column_stack([v, self._logs(v, range(1), noise)])
            if len(found := np.vstack([found, both[both[:, -1] > -math.inf]])) >= size:
                break
        if len(found) <= 4 * self._shape[1]:
            raise InputError(
                f"The data are possible under only {len(found)} of {TRIES * size:,} draws from the "
                "prior. Check the model, and move or narrow the priors."
            )
        share, both = len(found) / (tries * size), found[np.arange(size) % len(found)]
        first = Population(both[:, :-1], both[:, -1:], both[:0, :-1], both[:0, 0])
        return replace(first, log_evidence=math.log(share), variance=(1 - share) / len(found))

    def is_done(self, now: Population) -> bool:
        return len(now.draws) >= self._effort.draws

    def advance(self, now: Population) -> Population:
        noise, seen = self._noise.at("stage", now.stages), now.logs.shape[1]
        last = self._last_power if seen == self._likelihood.blocks else 1.0
        if now.power == last and seen < self._likelihood.blocks:
            added = self._logs(now.v, range(seen, seen + 1), noise.at("block"))
            return self.advance(replace(now, logs=np.column_stack([now.logs, added]), power=0.0))
        if now.power < last:
            now = _resampled(now, last, noise.at("resample").rng())
        now, weights = self._moved(now, noise)
        if now.power == last and seen == self._likelihood.blocks:
            draws, every = np.vstack([now.draws, now.v]), np.append(now.log_weights, weights)
            now = replace(now, draws=draws, log_weights=every)
        return replace(now, stages=now.stages + 1)

    def _logs(self, v: np.ndarray, blocks: range, noise: Noise) -> np.ndarray:
        theta = self._values(v)
        logs, at = np.full((len(v), len(blocks)), -math.inf), np.isfinite(theta).all(axis=1)
        for place, block in enumerate(blocks):
            if at.any():
                logs[at, place] = self._likelihood(theta[at], block, noise)
                at &= np.isfinite(logs[:, place])
        return np.where(np.isfinite(logs), logs, -math.inf)

    def _moved(self, now: Population, noise: Noise) -> tuple[Population, list[float]]:
        """With the log-weights of the whole steps. Particles that lag behind a narrowing target
        forget their start too, so the moves also go on while the likelihood drifts."""
        rng, v, logs, step = noise.rng(), now.v.copy(), now.logs.copy(), now.step
        size, powers = len(v), np.append(np.ones(logs.shape[1] - 1), now.power)
        memory, whole, anchor, is_drifting = np.ones(size), 0.5, logs @ powers, True
        weights: list[float] = []
        wanted = self._effort.memory / GROWTH ** (len(powers) < self._likelihood.blocks)
        for move in range(MOVES):
            if is_drifting:
                halves, anchor = Halves.fitted_to(v, now.draws, rng), logs @ powers
            steps = np.where(rng.random(size) < whole, 1.0, step)
            tried = halves.propose(v, steps, rng)
            found = self._logs(tried, range(len(powers)), noise.at(move))
            there = found @ powers + halves.log_ratio(tried)
            rises = there - logs @ powers - halves.log_ratio(v)
            weights = [*weights, *there[steps == 1]]
            is_taken = np.log(rng.random(size)) < rises
            v[is_taken], logs[is_taken] = tried[is_taken], found[is_taken]
            memory[is_taken] *= np.sqrt(1 - steps[is_taken] ** 2)
            drift = logs @ powers - anchor
            if is_drifting := drift.mean() > DRIFT * drift.std() / math.sqrt(size):
                memory = np.maximum(memory, 0.5)
            if memory.mean() < wanted:
                break
            # Each kind of move gets its share by what it forgets, and short ones aim at 40% taken.
            far, near = (is_taken[at].sum() / (at.sum() + 1) for at in (steps == 1, steps < 1))
            whole = float(np.clip(far / (far + near * step**2 / 2 + 1e-9), 0.2, 0.9))
            step = float(np.clip(step * math.exp(2 * (near - 0.4)), SHORTEST, 0.9))
        return replace(now, v=v, logs=logs, step=step, memory=float(memory.mean())), weights


def _resampled(now: Population, last: float, rng: np.random.Generator) -> Population:
    """After the largest rise in power that keeps enough of the possible particles."""
    logs, size = now.logs[:, -1], len(now.v)
    if not (possible := int(np.isfinite(logs).sum())):
        raise InputError("No draw makes all the data possible. Check the model and the priors.")

    def effective(rise: float) -> float:
        weights = np.exp(rise * (logs - logs.max()))
        return float(weights.sum() ** 2 / np.square(weights).sum())

    power = last
    if effective(last - now.power) < KEPT * possible:
        low, high = -700.0, math.log(last - now.power)  # by bisection in the logarithm
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if effective(math.exp(middle)) > KEPT * possible else (low, middle)
            )
        power = min(max(now.power + math.exp(high), math.nextafter(now.power, 1)), last)
    weights = (power - now.power) * logs
    total = float(logsumexp(weights))
    places = (np.arange(size) + rng.random()) / size
    parents = (sums := np.exp(weights - total).cumsum()).searchsorted(places * sums[-1])
    return replace(
        now,
        v=now.v[parents],
        logs=now.logs[parents],
        power=power,
        log_evidence=now.log_evidence + total - math.log(size),
        variance=now.variance + 1 / effective(power - now.power) - 1 / size,
    )
