"""A problem's unknowns as one vector u of free coordinates: first scalars, then distributions."""

import torch
from torch import Tensor

from ana_cli.laws.bounds import Interval
from ana_cli.problem import Problem
from ana_cli.vectors import places


class Space:
    """A whole-number unknown is relaxed by randomised rounding: 16.3 is 17 in three draws of ten
    and 16 in the rest, so that means follow it smoothly. Each takes a further column of noise.
    """

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.problem, self.device = problem, device
        self.intervals = [Interval(*problem.bounds.get(name, ())) for name in problem.unknowns]
        # The first trial may add to these.
        self.integers = [problem.unknowns.index(name) for name in problem.integers]
        self._places = places(problem.unknowns, problem.shapes)
        known = torch.tensor(list(problem.known.values()), dtype=torch.float64, device=device)
        self._known = {
            name: known[at] for name, at in places(problem.known, problem.shapes).items()
        }

    @property
    def signed(self) -> list[int]:
        """The unknowns that may have either sign."""
        return [j for j, one in enumerate(self.intervals) if one.ends[0] < 0 < one.ends[1]]

    def first_guess(self, heeds_init: bool = True) -> Tensor:
        """u at `problem.init`, or else at 0, at 1 from a bound, or between two bounds."""
        init = self.problem.init if heeds_init else {}
        guess = torch.zeros(len(self.intervals), dtype=torch.float64, device=self.device)
        for index, (name, one) in enumerate(
            zip(self.problem.unknowns, self.intervals, strict=True)
        ):
            if name in init:
                guess[index] = one.free(guess.new_tensor(init[name]))
            elif (near := one.without_far_ends()) != one:
                guess[index] = one.free(near.value(guess[index]))
        return guess

    def free(self, values: Tensor) -> Tensor:
        """u from (..., so many of the first unknowns) in the user's own units."""
        pairs = zip(self.intervals, values.unbind(-1), strict=False)
        return torch.stack([one.free(x) for one, x in pairs], -1) if values.numel() else values

    def stacked(self, u: Tensor) -> Tensor:
        """The inverse of `free`."""
        return torch.stack([*self.values(u).values()], dim=-1) if u.numel() else u

    def ends(self, count: int) -> Tensor:
        """(2, count): the lower and upper bounds of the first unknowns."""
        ends = [one.ends for one in self.intervals[:count]]
        return torch.tensor(ends, dtype=torch.float64, device=self.device).view(count, 2).T

    def stretch(self, u: Tensor) -> Tensor:
        """d(value)/du for each entry of u."""
        pairs = zip(self.intervals, u, strict=False)
        return torch.stack([one.log_slope(at).exp() for one, at in pairs]) if len(u) else u

    def long_moves(self, u: Tensor, effect_scales: Tensor) -> Tensor:
        """For each entry of u: its own size or its effect scale, but in a logarithm a factor e."""
        intervals = self.intervals[: len(u)]
        sizes = effect_scales[: len(u)].maximum(self.stacked(u).abs() / self.stretch(u))
        is_line = u.new_tensor([one.is_line for one in intervals]) > 0
        as_line = u.new_tensor([one.without_far_ends().is_line for one in intervals]) > 0
        return sizes.where(is_line, sizes.clamp(max=1)).where(as_line, 1.0)

    def values(self, u: Tensor) -> dict[str, Tensor]:
        columns = zip(self.problem.unknowns, self.intervals, u.unbind(-1), strict=False)
        return {name: interval.value(column.contiguous()) for name, interval, column in columns}

    def rounded(self, scalars: Tensor) -> Tensor:
        """With each whole-number unknown at its nearest value."""
        scalars = scalars.clone()
        for index in self.integers:
            interval = self.intervals[index]
            scalars[index] = interval.free(interval.value(scalars[index]).round())
        return scalars

    def estimates(self, scalars: Tensor) -> dict[str, float]:
        """As they are reported: the map from u leaves a whole number off in its last digit."""
        values = enumerate(self.values(scalars).items())
        return {name: float(at.round() if j in self.integers else at) for j, (name, at) in values}

    def describe(self, u: Tensor) -> str:
        """One row of u, as the user names and measures it."""
        values = self.values(u.detach())
        return ", ".join(f"{name}={float(value):.6g}" for name, value in values.items())

    def theta(self, u: Tensor, repeats: int, rounding: Tensor) -> dict[str, Tensor]:
        """The simulator's argument, as copies that it may change in place.

        u is (points, repeats or 1, unknowns), and `rounding` has a normal column for each integer.
        """
        size = len(u) * repeats
        theta = {name: at.expand(size, *at.shape).clone() for name, at in self._known.items()}
        for name, at in self._places.items():
            indices = range(u.shape[2])[at if isinstance(at, slice) else slice(at, at + 1)]
            values = self.intervals[indices[0]].value(u[:, :, indices[0] : indices[-1] + 1])
            values = values.expand(-1, repeats, -1).contiguous().view(size, -1)
            for column, index in enumerate(self.integers):
                if index in indices:
                    entry = values[:, index - indices[0]]
                    entry.copy_((entry + torch.special.ndtr(rounding[:, column])).floor())
            theta[name] = values if isinstance(at, slice) else values[:, 0]
        return theta
