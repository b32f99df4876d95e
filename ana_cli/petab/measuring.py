"""The `observe` of a PEtab problem: observables' formulas, their scales and their noise."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.petab.formulas import Tree, evaluate
from ana_cli.petab.tables import SCALES

NOISES = ("normal", "laplace")


@dataclass(frozen=True)
class Form:
    """Shared by all measurements whose formulas differ only in what fills their slots."""

    mean: Tree
    spread: Tree
    scale: str
    noise: str

    def outcomes(self, slots: np.ndarray, w: np.ndarray) -> np.ndarray:
        mean, spread = (evaluate(one, slots) for one in (self.mean, self.spread))
        if self.noise == "laplace":
            tails = torch.special.log_ndtr(torch.from_numpy(-np.abs(w))).numpy()
            w = -np.sign(w) * (tails + math.log(2))
        noise = np.where((spread > 0) | (w == 0), spread * w, math.nan)
        unit = SCALES[self.scale]
        return np.asarray(mean * np.exp(unit * noise) if unit else mean + noise)


@dataclass(frozen=True)
class Measuring:
    """A slot takes a value of the solver's, of theta's, or a number. They are counted so."""

    forms: list[Form]
    kinds: np.ndarray  # by measurement, its form
    sources: np.ndarray  # (measurements, slots): a column of x, of theta's `names`, or of `numbers`
    names: list[str]
    numbers: np.ndarray  # (measurements, slots)

    def __call__(self, x: Tensor, w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        steps, solved, noise = x.shape[1], x.flatten(0, 1).numpy(), w.numpy().ravel()
        rows = solved[:, 0].astype(int)
        own = [theta[name].numpy().repeat(steps) for name in self.names]
        values = np.column_stack([solved, *own, self.numbers[rows]])
        slots, kinds = np.take_along_axis(values, self.sources[rows], 1).T, self.kinds[rows]
        found = np.empty_like(noise)
        with np.errstate(all="ignore"):
            for kind in np.flatnonzero(np.bincount(kinds)):
                at = np.flatnonzero(kinds == kind)
                found[at] = self.forms[kind].outcomes(slots[:, at], noise[at])
        return torch.from_numpy(found).view(-1, steps)
