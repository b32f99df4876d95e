"""Unknowns move in free coordinates u. A smooth map takes the whole line onto their bounds."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

_LARGEST_EXPONENT = 300.0
_DECADES = 100.0  # the ratio of two bounds, from which they say little of a number's size
_FAR = 1e3  # times the smallest size allowed, or 1: a search loses its way in wider bounds


@dataclass(frozen=True)
class Interval:
    """u itself, bound +- exp(u), or a sigmoid, for no, one or two finite ends."""

    low: float | None = None
    high: float | None = None
    is_log: bool = False  # the sigmoid is between the logarithms of the ends

    @classmethod
    def by_decades(cls, low: float | None, high: float | None) -> "Interval":
        return cls(low, high, low is not None and high is not None and 0 < _DECADES * low <= high)

    @property
    def span(self) -> float:
        """Of the sigmoid."""
        low, high = self.ends
        return math.log(high / low) if self.is_log else high - low

    @property
    def is_line(self) -> bool:
        return self.low is None and self.high is None

    @property
    def is_finite(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def named(self, family: str) -> str:
        """The name of a law whose free coordinate is of this family."""
        scale = "logit" if self.is_finite else "log"
        if self.is_line:
            return family
        return f"{scale}-normal" if family == "normal" else f"{family}, in {scale}s"

    def without_far_ends(self) -> "Interval":
        """Such as (0, 1e6), which says that a number is positive and nothing of its size."""
        if self.is_log:
            return self
        low, high = self.ends
        nearest = min(max(0.0, low), high)
        far = _FAR * max(abs(nearest), 1)
        return Interval(
            self.low if nearest - low <= far else None, self.high if high - nearest <= far else None
        )

    def value(self, u: Tensor) -> Tensor:
        low, high = self.ends
        if self.is_line:
            return u.clone()  # a simulator may change its arguments in place
        if self.is_log:
            return low * (self.span * u.sigmoid()).exp()
        if self.is_finite:
            # Measured from the nearer end, which keeps small distances to either one exact.
            width = high - low
            return torch.where(u < 0, low + width * u.sigmoid(), high - width * (-u).sigmoid())
        if self.high is None:
            return low + u.clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).exp()
        return high - (-u).clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).exp()

    def free(self, value: Tensor) -> Tensor:
        """The inverse of `value`. What lies on or beyond a bound is taken just inside it."""
        if self.is_line:
            return value
        tiny = math.exp(-_LARGEST_EXPONENT)
        if self.is_log:
            return Interval(0.0, self.span).free((value / self.ends[0]).clamp(min=tiny).log())
        above = 0.0 if self.low is None else (value - self.low).clamp(min=tiny).log()
        below = 0.0 if self.high is None else (self.high - value).clamp(min=tiny).log()
        return value.new_zeros(()) + above - below

    def log_slope(self, u: Tensor) -> Tensor:
        """log d(value)/du."""
        if self.is_finite:
            slope = math.log(self.span) - u.abs() - 2 * (-u.abs()).exp().log1p()
            return slope + self.value(u).log() if self.is_log else slope
        if self.is_line:
            return torch.zeros_like(u)
        return u if self.high is None else -u
