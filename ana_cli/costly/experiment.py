"""One batch of runs about a point: some at it, for the means, and pairs around it, for the slopes.

The two runs of a pair share their seed, so whatever noise follows the seed cancels between them.
A law needs no pairs: its slopes come from reweighting the draws at the centre.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.costly.layout import Layout
from ana_cli.costly.sampler import CPU, Sample, Sampler
from ana_cli.noise import Noise
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.state import Unknowns, tensors_of


@dataclass(frozen=True)
class Design:
    scalars: Tensor
    law: Mixture | None
    axes: Tensor  # (scalars, scalars): as columns, the moves from the centre to a pair
    units: np.ndarray
    copies: int
    pairs: int
    keys: tuple[int, ...]  # of its noise
    is_last: bool  # it is made at the answer, and with every unit

    @property
    def turns(self) -> Tensor:
        """(pairs, units): one axis a pair, or a strong one would add its noise to the weak."""
        order = Noise(self.keys, CPU).at("axes").rng().permutation(self.pairs * len(self.units))
        return torch.from_numpy(order % len(self.scalars)).view(self.pairs, len(self.units))

    def pack(self) -> dict[str, Any]:
        """As JSON data, from which a later fit asks for the same runs."""
        law = self.law and {name: one.tolist() for name, one in tensors_of(self.law).items()}
        arrays = {name: getattr(self, name).tolist() for name in ("scalars", "axes", "units")}
        return vars(self) | arrays | {"law": law, "keys": list(self.keys)}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Design":
        def tensor(values: Any) -> Tensor:
            return torch.tensor(values, dtype=torch.float64, device=CPU)

        scalars, law = tensor(packed["scalars"]), packed["law"]
        return cls(
            scalars,
            law and Mixture(**{name: tensor(values) for name, values in law.items()}),
            tensor(packed["axes"]).view(len(scalars), len(scalars)),
            np.array(packed["units"], int),
            int(packed["copies"]),
            int(packed["pairs"]),
            tuple(map(int, packed["keys"])),
            bool(packed["is_last"]),
        )


@dataclass(frozen=True)
class Experiment:
    design: Design
    centre: Sample
    ahead: Sample
    behind: Sample

    @classmethod
    def run(cls, sampler: Sampler, design: Design) -> "Experiment":
        noise, point = Noise(design.keys, CPU), Unknowns(design.scalars, design.law)
        count, units, scalars = design.copies + design.pairs, len(design.units), len(design.scalars)
        inputs = noise.at("law").even_normal(count * units, point.inputs)
        if units > 1:
            inputs = inputs[noise.at("order").rng().permutation(len(inputs))]
        u = point.draw(inputs).view(count, units, -1)
        moves = torch.zeros_like(u[design.copies :])
        if design.pairs:
            moves[..., :scalars] = design.axes.T[design.turns]
        u = torch.cat([u[: design.copies], u[design.copies :] + moves, u[design.copies :] - moves])
        sample = sampler.draw(u, design.units, noise, fresh=count)
        return cls(design, sample[: design.copies], sample[design.copies : count], sample[count:])

    @property
    def paired(self) -> Tensor:
        return self.ahead.ok & self.behind.ok

    @property
    def moves(self) -> Tensor:
        """(pairs, units, scalars), in u."""
        return (self.ahead.u - self.behind.u)[..., : len(self.design.scalars)] / 2

    def path_slopes(self, layout: Layout) -> Tensor | None:
        """(axes, rows, width): of each unit's mean path, by regression."""
        if not (layout.is_trajectory and 0 < 2 * len(self.design.scalars) <= self.design.pairs):
            return None
        moves = torch.linalg.solve(self.design.axes, self.moves[..., None])[..., 0]
        inverse = torch.linalg.pinv((moves * self.paired[..., None]).transpose(0, 1))
        changes = (self.ahead.outcomes - self.behind.outcomes).nan_to_num(0) / 2
        by_row = inverse[layout.units.repeat(layout.lengths)]
        return (by_row @ changes.transpose(0, 1)).transpose(0, 1)
