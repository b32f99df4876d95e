"""One batch of runs about a point: some at it, for the means, and pairs around it, for the slopes.

The two runs of a pair share their seed, so whatever noise follows the seed cancels between them.
A law needs no pairs: its slopes come from reweighting the draws at the centre.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns, tensors_of
from ana_cli.noise import Noise
from ana_cli.sources.paid import CPU, PaidSource, Sample


@dataclass(frozen=True)
class Plan:
    scalars: Tensor
    law: Mixture | None
    axes: Tensor  # (scalars, scalars): as columns, the moves in u from the centre to a pair
    units: np.ndarray
    copies: int
    pairs: int
    keys: tuple[int, ...]  # of its noise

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
    def unpack(cls, packed: dict[str, Any]) -> "Plan":
        def tensor(values: Any) -> Tensor:
            return torch.tensor(values, dtype=torch.float64, device=CPU)

        try:
            scalars, law = tensor(packed["scalars"]), packed["law"]
            return cls(
                scalars,
                law and Mixture(**{name: tensor(values) for name, values in law.items()}),
                tensor(packed["axes"]).view(len(scalars), len(scalars)),
                np.array(packed["units"], int),
                int(packed["copies"]),
                int(packed["pairs"]),
                tuple(map(int, packed["keys"])),
            )
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"The notes among the runs in reuse are damaged: {error!r}."
            ) from error


@dataclass(frozen=True)
class Experiment:
    plan: Plan
    centre: Sample
    ahead: Sample
    behind: Sample

    @classmethod
    def run(cls, source: PaidSource, plan: Plan) -> "Experiment":
        noise, point = Noise(plan.keys, CPU), Unknowns(plan.scalars, plan.law)
        count, units, scalars = plan.copies + plan.pairs, len(plan.units), len(plan.scalars)
        inputs = noise.at("law").even_normal(count * units, point.inputs)
        if units > 1:
            inputs = inputs[noise.at("order").rng().permutation(len(inputs))]
        u = point.draw(inputs).view(count, units, -1)
        moves = torch.zeros_like(u[plan.copies :])
        if plan.pairs:
            moves[..., :scalars] = plan.axes.T[plan.turns]
        u = torch.cat([u[: plan.copies], u[plan.copies :] + moves, u[plan.copies :] - moves])
        sample = source.draw(u, plan.units, noise, fresh=count)
        return cls(plan, sample[: plan.copies], sample[plan.copies : count], sample[count:])

    @property
    def paired(self) -> Tensor:
        return self.ahead.ok & self.behind.ok

    def path_slopes(self, source: PaidSource) -> Tensor | None:
        """(axes, rows, width): of each unit's mean path, by regression."""
        units = source.units
        if not (units.is_trajectory and 0 < 2 * len(self.plan.scalars) <= self.plan.pairs):
            return None
        moves = torch.nn.functional.one_hot(self.plan.turns, len(self.plan.scalars)).double()
        inverse = torch.linalg.pinv((moves * self.paired[..., None]).transpose(0, 1))
        changes = (self.ahead.outcomes - self.behind.outcomes).nan_to_num(0) / 2
        by_row = inverse[np.arange(units.count).repeat(units.lengths)]
        return (by_row @ changes.transpose(0, 1)).transpose(0, 1)
