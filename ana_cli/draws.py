"""Draws from common laws, as exact quantiles of the normal noise `w` that a simulator is given.

Each function rises with `w`, so a fit can invert it. Arguments follow NumPy's random generator,
and broadcast. Tensors give a tensor, with gradients where the law is continuous, and anything else
a NumPy array. Invalid parameters give NaN.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np
import torch
from scipy import special

__all__ = [
    "bernoulli",
    "beta",
    "binomial",
    "categorical",
    "exponential",
    "gamma",
    "negative_binomial",
    "poisson",
    "student",
    "uniform",
]

_FURTHEST = 37.0  # of w: beyond it, the tail's probability underflows
_LARGEST = np.finfo(float).max
_WHOLE = 2.0**52  # above it, doubles cannot tell neighbouring counts apart
_UPPER = 3.0  # of w: above it, the upper tail keeps more digits
_STEP = 1e-6  # relative, for gradients

_Array = np.ndarray
_Tail = Callable[..., _Array]


@dataclass(frozen=True)
class _Count:
    """One call of a law of counts."""

    w: _Array
    values: _Array
    top: _Array
    tails: tuple[_Tail, _Tail]
    parameters: tuple[_Array, ...]

    def interval(self, wanted: _Array) -> tuple[_Array, _Array]:
        """The ends of the w that give these counts. NaN stands for any count."""
        is_possible = (wanted >= 0) & (wanted <= self.top) & (wanted % 1 == 0)
        low, high = (self._end(np.where(is_possible, wanted, 0) - less) for less in (1, 0))
        is_any = np.isnan(wanted)
        return np.where(is_any, -np.inf, low), np.where(
            is_any, np.inf, np.where(is_possible, high, low)
        )

    def _end(self, k: _Array) -> _Array:
        below = np.where(k >= self.top, 1.0, self.tails[0](k.clip(min=0), *self.parameters))
        ends = np.where(k < 0, -np.inf, special.ndtri(below))
        at = np.flatnonzero((ends > _UPPER) & (k < self.top))
        ends[at] = -special.ndtri(self.tails[1](k[at], *(one[at] for one in self.parameters)))
        return ends


_CALLS: ContextVar[list[_Count] | None] = ContextVar("calls", default=None)


@contextmanager
def _recorded() -> Iterator[list[_Count]]:
    """The counts that are drawn within it, which a filter can then invert at once."""
    calls: list[_Count] = []
    token = _CALLS.set(calls)
    try:
        yield calls
    finally:
        _CALLS.reset(token)


class _Differenced(torch.autograd.Function):
    """An elementwise NumPy function, with gradients by central differences."""

    @staticmethod
    def forward(ctx: Any, function: _Tail, *tensors: torch.Tensor) -> torch.Tensor:
        ctx.function, ctx.arrays = function, [one.detach().cpu().numpy() for one in tensors]
        return torch.as_tensor(function(*ctx.arrays), device=tensors[0].device)

    @staticmethod
    def backward(ctx: Any, *outer: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        def gradient(index: int) -> torch.Tensor:
            before, at, after = ctx.arrays[:index], ctx.arrays[index], ctx.arrays[index + 1 :]
            step = _STEP * (np.abs(at) + (at == 0) + (index == 0))
            ahead, behind = (ctx.function(*before, at + s, *after) for s in (step, -step))
            return outer[0] * outer[0].new_tensor((ahead - behind) / (2 * step))

        needed = enumerate(ctx.needs_input_grad[1:])
        return None, *(gradient(index) if is_needed else None for index, is_needed in needed)


def _law(is_valid: Callable[..., _Array], is_continuous: bool = False) -> Callable[..., Any]:
    """From a function of flat arrays of valid parameters to one of whatever users pass."""

    def decorate(quantile: _Tail) -> Callable[..., Any]:
        parameters = signature(quantile)

        def of_arrays(*arguments: Any) -> _Array:
            w, *rest = np.broadcast_arrays(*(np.asarray(one, float) for one in arguments))
            with np.errstate(all="ignore"):
                valid = is_valid(*rest) & np.isfinite(sum(one / 4 for one in rest)) & ~np.isnan(w)
                found = np.full(w.shape, np.nan)
                w = w[valid].clip(-_FURTHEST, _FURTHEST)
                found[valid] = quantile(w, *(one[valid] for one in rest)).clip(-_LARGEST, _LARGEST)
            return found

        @wraps(quantile)
        def draw(*arguments: Any, **named: Any) -> Any:
            given = parameters.bind(*arguments, **named)
            given.apply_defaults()
            like = next((one for one in given.args if isinstance(one, torch.Tensor)), None)
            if like is None:
                return of_arrays(*given.args)
            tensors = (
                torch.as_tensor(x, dtype=torch.float64, device=like.device) for x in given.args
            )
            found = _Differenced.apply(of_arrays, *torch.broadcast_tensors(*tensors))
            return found if is_continuous else found.detach()

        return draw

    return decorate


def _by_tail(w: _Array, lower: _Tail, upper: _Tail, *arguments: _Array) -> _Array:
    """Each function gets the smaller tail's probability last, which keeps its digits."""
    found, tail = np.empty_like(w), special.ndtr(-np.abs(w))
    for function, side in ((lower, w <= 0), (upper, w > 0)):
        found[side] = function(*(one[side] for one in arguments), tail[side])
    return found


def _count(
    w: _Array, moments: tuple[_Array, ...], cdf: _Tail, sf: _Tail, *parameters: _Array
) -> _Array:
    """The least k with cdf(k) >= Phi(w): an exponential search from Cornish and Fisher's guess.

    `moments` are the mean, the variance, the third central moment over the variance, and the
    largest count.
    """
    mean, variance, lean, top = moments
    guess = mean + np.sqrt(variance) * w + lean.clip(-3 * variance, 3 * variance) * (w * w - 1) / 6
    guess = guess.round().clip(0, top)

    def search(sign: int, tail_of: _Tail, side: _Array) -> None:
        at = np.flatnonzero(side & (guess < _WHOLE))
        k, tail, step = guess[at], special.ndtr(sign * w[at]), 1.0
        low, high = np.full(len(at), -1.0), np.minimum(top, _WHOLE)[at]
        while len(at):
            is_enough = sign * (tail_of(k, *(one[at] for one in parameters)) - tail) >= 0
            low, high = np.where(is_enough, low, k), np.where(is_enough, k, high)
            guess[at], middle = high, np.floor((low + high) / 2)
            k = np.where(is_enough, np.maximum(k - step, middle), np.minimum(k + step, middle))
            left, step = high - low > 1, 2 * step
            at, k, tail, low, high = (one[left] for one in (at, k, tail, low, high))

    search(1, cdf, w <= 0)
    search(-1, sf, w > 0)
    if (calls := _CALLS.get()) is not None:
        calls.append(_Count(w, guess, top + 0 * w, (cdf, sf), parameters))
    return guess


def _is_chance(p: _Array) -> _Array:
    return (p >= 0) & (p <= 1)


@_law(lambda low, high: np.isfinite(low), is_continuous=True)
def uniform(w: Any, low: Any = 0.0, high: Any = 1.0) -> Any:
    """Between `low` and `high`."""
    return low + (high - low) * special.ndtr(w)


@_law(lambda scale: scale >= 0, is_continuous=True)
def exponential(w: Any, scale: Any = 1.0) -> Any:
    """With mean `scale`, which is one over the rate."""
    return -scale * special.log_ndtr(-w)


@_law(lambda shape, scale: (shape > 0) & (scale >= 0), is_continuous=True)
def gamma(w: Any, shape: Any, scale: Any = 1.0) -> Any:
    """With mean `shape * scale`."""
    return scale * _by_tail(w, special.gammaincinv, special.gammainccinv, shape)


@_law(lambda a, b: (a > 0) & (b > 0), is_continuous=True)
def beta(w: Any, a: Any, b: Any) -> Any:
    """With mean `a / (a + b)`."""
    found = _by_tail(w, special.betaincinv, special.betainccinv, a, b)
    return np.where(np.isnan(found), w > 0, found)  # SciPy gives up where it rounds to an end


@_law(lambda df: df > 0, is_continuous=True)
def student(w: Any, df: Any) -> Any:
    """Student's t, with `df` degrees of freedom."""
    return np.copysign(np.nan_to_num(special.stdtrit(df, special.ndtr(-np.abs(w))), nan=np.inf), w)


@_law(_is_chance)
def bernoulli(w: Any, p: Any) -> Any:
    """1 with probability `p`, or else 0."""
    return 1.0 * (w > -special.ndtri(p))


@_law(lambda rate: rate >= 0)
def poisson(w: Any, rate: Any) -> Any:
    """Counts with mean `rate`."""
    ones = np.ones_like(rate)
    return _count(w, (rate, rate, ones, np.inf * ones), special.pdtr, special.pdtrc, rate)


@_law(lambda n, p: (n >= 0) & (n == n.round()) & _is_chance(p))
def binomial(w: Any, n: Any, p: Any) -> Any:
    """Successes in `n` trials, each with probability `p`."""

    def cdf(k: _Array, n: _Array, p: _Array) -> _Array:
        return np.where(k < n, special.betainc(n - k, k + 1, 1 - p), 1)

    def sf(k: _Array, n: _Array, p: _Array) -> _Array:
        return np.where(k < n, special.betainc(k + 1, n - k, p), 0)

    return _count(w, (n * p, n * p * (1 - p), 1 - 2 * p, n), cdf, sf, n, p)


@_law(lambda n, p: (n > 0) & (p > 0) & (p <= 1))
def negative_binomial(w: Any, n: Any, p: Any) -> Any:
    """Failures before the `n`th success. For a given mean, p = n / (n + mean)."""

    def cdf(k: _Array, n: _Array, p: _Array) -> _Array:
        return special.betainc(n, k + 1, p)

    def sf(k: _Array, n: _Array, p: _Array) -> _Array:
        return special.betainc(k + 1, n, 1 - p)

    mean = n * (1 - p) / p
    moments = mean, (mean / p).clip(max=_LARGEST), (2 - p) / p, np.full_like(p, np.inf)
    return _count(w, moments, cdf, sf, n, p)


def categorical(w: Any, weights: Any) -> Any:
    """0, 1, ... with chances in proportion to the last axis of `weights`."""
    like = next((one for one in (w, weights) if isinstance(one, torch.Tensor)), None)
    w, weights = (
        np.asarray(one.detach().cpu() if isinstance(one, torch.Tensor) else one, float)
        for one in (w, weights)
    )
    w, total = w.clip(-_FURTHEST, _FURTHEST)[..., None], weights.sum(axis=-1, keepdims=True)
    below, above = weights.cumsum(axis=-1)[..., :-1], weights[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    tail = total * special.ndtr(-np.abs(w))
    found = np.where(w > 0, above > tail, below < tail).sum(axis=-1)
    valid = (weights >= 0).all(axis=-1) & ((total > 0) & np.isfinite(total + w))[..., 0]
    found = np.where(valid, found, np.nan)
    return found if like is None else torch.as_tensor(found, device=like.device)
