"""The unknowns at one moment of a fit, and their plain form for checkpoints."""

import math
from dataclasses import dataclass, fields
from typing import Any, get_args

import torch
from torch import Tensor

from ana_cli.laws.copula import Copula
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.networks import MixedNetwork, Network

Generator = Mixture | Copula | Network | MixedNetwork
KINDS: dict[str, type[Generator]] = {one.kind: one for one in get_args(Generator)}


@dataclass(frozen=True)
class Start:
    centre: Tensor  # u of every unknown
    width: Tensor  # of each distribution, in u
    law: Mixture | None = None  # an older fit's, to go on from
    network: Network | None = None  # likewise

    @classmethod
    def at(cls, point: Tensor, unknowns: int) -> "Start":
        """From a point of the search: the centre, then any log-widths."""
        return cls(point[:unknowns], point[unknowns:].exp())

    @classmethod
    def of(cls, u: Tensor, scalars: int) -> "Start":
        """The median of some draws, and half the range of their middle 68%."""
        low, centre, high = u.quantile(u.new_tensor([0.16, 0.5, 0.84]), dim=0)
        return cls(centre, (high - low)[scalars:] / 2)

    def pack(self) -> dict[str, Any]:
        return vars(self) | {"law": _packed(self.law), "network": _packed(self.network)}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Start":
        law, network = (_unpacked(packed.get(key)) for key in ("law", "network"))
        return cls(packed["centre"], packed["width"], law, network)

    @property
    def unknowns(self) -> "Unknowns":
        count, centre = len(self.centre) - len(self.width), self.centre
        if count == len(centre):
            return Unknowns(centre)
        return Unknowns(centre[:count], Mixture.normal(centre[count:], self.width.diag()))


@dataclass(frozen=True)
class Unknowns:
    """The scalars and the law of the rest, in free coordinates."""

    scalars: Tensor
    law: Generator | None = None
    families: tuple[str, ...] = ()  # by distribution, where one was chosen
    reason: str = ""  # for that choice
    parameters: int = 0  # the law's free ones, unless it is a mixture with all of its own

    @property
    def inputs(self) -> int:
        """Normal columns that `draw` needs."""
        return 0 if self.law is None else self.law.inputs

    def draw(self, normal: Tensor) -> Tensor:
        """u of shape (len(normal), unknowns)."""
        scalars = self.scalars.expand(len(normal), -1)
        return scalars if self.law is None else torch.cat([scalars, self.law.draw(normal)], dim=1)

    def pack(self) -> dict[str, Any]:
        return vars(self) | {"law": _packed(self.law), "families": list(self.families)}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Unknowns":
        if packed["law"] is None:
            return cls(packed["scalars"])
        return cls(
            packed["scalars"],
            _unpacked(packed["law"]),
            tuple(packed["families"]),
            packed["reason"],
            packed.get("parameters", 0),
        )


def _packed(law: Generator | None) -> dict[str, Any] | None:
    return None if law is None else {"kind": law.kind, **tensors_of(law)}


def _unpacked(packed: dict[str, Any] | None) -> Any:
    if packed is None:
        return None
    tensors = dict(packed)
    return KINDS[tensors.pop("kind")](**tensors)


def neighbour_entropy(values: Tensor) -> Tensor:
    """Kozachenko and Leonenko's estimate of entropy, up to a constant, from equal draws."""
    squares = (values[:, None] - values).square().sum(dim=2)
    itself = torch.eye(len(values), dtype=torch.bool, device=values.device)
    nearest = squares.masked_fill(itself, math.inf).topk(min(5, len(values) - 1), largest=False)
    return values.shape[1] / 2 * (nearest.values[:, -1] + 1e-300).log().mean()


def tensors_of(law: Generator) -> dict[str, Tensor]:
    return {field.name: getattr(law, field.name) for field in fields(law)}
