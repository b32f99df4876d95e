"""The `observe` of a PEtab problem: observables' formulas, their scales and their noise."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.petab.formulas import Tree, evaluate

SCALES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}  # a unit of each, in natural logarithms
NOISES = ("normal", "laplace")


@dataclass(frozen=True)
class Form:
    """Shared by all measurements whose formulas differ only in what fills their slots."""

    mean: Tree
    spread: Tree
    scale: str
    noise: str

    def outcomes(self, slots: Tensor, w: Tensor) -> Tensor:
        mean, spread = (evaluate(one, slots.unbind(-1)) for one in (self.mean, self.spread))
        if self.noise == "laplace":
            w = -w.sign() * (torch.special.log_ndtr(-w.abs()) + math.log(2))
        noise = (spread.where(spread > 0, math.nan) * w).where(w != 0, 0)
        return mean * (SCALES[self.scale] * noise).exp() if SCALES[self.scale] else mean + noise


@dataclass(frozen=True)
class Measuring:
    """A slot takes a value of the solver's, of theta's, or a number. They are counted so."""

    forms: list[Form]
    kinds: np.ndarray  # by measurement, its form
    sources: np.ndarray  # (measurements, slots): a column of x, of theta's `names`, or of `numbers`
    names: list[str]
    numbers: np.ndarray  # (measurements, slots)

    def __call__(self, x: Tensor, w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        rows = x[..., 0].long().numpy()
        own = [theta[name][:, None, None].expand(*rows.shape, 1) for name in self.names]
        values = torch.cat([x, *own, torch.from_numpy(self.numbers[rows])], dim=2)
        slots = values.gather(2, torch.from_numpy(self.sources[rows]))
        found, kinds = torch.empty_like(w[..., 0]), self.kinds[rows]
        if len(self.forms) == 1:
            return self.forms[0].outcomes(slots, w[..., 0])
        for kind in np.unique(kinds):
            at = tuple(map(torch.from_numpy, np.nonzero(kinds == kind)))
            found[at] = self.forms[kind].outcomes(slots[at], w[at][:, 0])
        return found
