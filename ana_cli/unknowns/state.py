"""The unknowns at one moment of a fit, and their plain form for checkpoints."""

import math
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor

from ana_cli.unknowns.copula import Copula
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.networks import Network

Generator = Mixture | Copula | Network
KINDS: dict[str, type[Generator]] = {"mixture": Mixture, "copula": Copula, "network": Network}


@dataclass(frozen=True)
class Unknowns:
    """The scalars and the law of the rest, in free coordinates."""

    scalars: Tensor
    law: Generator | None = None

    @property
    def inputs(self) -> int:
        """Normal columns that `draw` needs."""
        return 0 if self.law is None else self.law.inputs

    def draw(self, normal: Tensor) -> Tensor:
        """u of shape (len(normal), unknowns)."""
        scalars = self.scalars.expand(len(normal), -1)
        return scalars if self.law is None else torch.cat([scalars, self.law.draw(normal)], dim=1)

    def pack(self) -> dict[str, Any]:
        law = None if self.law is None else {"kind": self.law.kind, **tensors_of(self.law)}
        return {"scalars": self.scalars, "law": law}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Unknowns":
        if packed["law"] is None:
            return cls(packed["scalars"])
        tensors = dict(packed["law"])
        return cls(packed["scalars"], KINDS[tensors.pop("kind")](**tensors))


def neighbour_entropy(values: Tensor) -> Tensor:
    """Kozachenko and Leonenko's estimate of entropy, up to a constant, from equal draws."""
    squares = (values[:, None] - values).square().sum(dim=2)
    itself = torch.eye(len(values), dtype=torch.bool, device=values.device)
    nearest = squares.masked_fill(itself, math.inf).topk(min(5, len(values) - 1), largest=False)
    return values.shape[1] / 2 * (nearest.values[:, -1] + 1e-300).log().mean()


def tensors_of(law: Generator) -> dict[str, Tensor]:
    return {field.name: getattr(law, field.name) for field in fields(law)}
