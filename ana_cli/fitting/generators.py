"""The unknowns at one moment of a fit, and their plain forms for checkpoints and run folders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.fitting.bounds import Interval
from ana_cli.fitting.mixture import Mixture
from ana_cli.fitting.networks import Network
from ana_cli.fitting.noise import Noise

Generator = Mixture | Network
_KINDS: dict[str, type[Generator]] = {"mixture": Mixture, "network": Network}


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
        law = None if self.law is None else {"kind": self.law.kind, **_tensors(self.law)}
        return {"scalars": self.scalars, "law": law}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Unknowns":
        if packed["law"] is None:
            return cls(packed["scalars"])
        tensors = dict(packed["law"])
        return cls(packed["scalars"], _KINDS[tensors.pop("kind")](**tensors))


def law_record(
    law: Generator, names: Sequence[str], intervals: Sequence[Interval]
) -> dict[str, Any]:
    """A learnt law as JSON data."""
    arrays: dict[str, Any] = {name: tensor.tolist() for name, tensor in _tensors(law).items()}
    if "absolute_within" in arrays:  # JSON has no infinity, and the bounds are given below
        arrays["absolute_within"] = bool(arrays["absolute_within"])
    return {
        "kind": law.kind,
        "names": list(names),
        "bounds": [[interval.low, interval.high] for interval in intervals],
        "arrays": arrays,
    }


def draw_from_record(record: dict[str, Any], size: int, seed: int) -> dict[str, np.ndarray]:
    """Independent draws of the law that `law_record` wrote."""
    cpu = torch.device("cpu")
    try:
        intervals = [Interval(*pair) for pair in record["bounds"]]
        arrays = dict(record["arrays"])
        if "absolute_within" in arrays:
            ends = [interval.ends for interval in intervals]
            arrays["absolute_within"] = ends if arrays["absolute_within"] else []
        tensors = {
            name: torch.tensor(array, dtype=torch.float64, device=cpu)
            for name, array in arrays.items()
        }
        law = _KINDS[record["kind"]](**tensors)
        law.draw(Noise((0,), cpu).normal(1, law.inputs))
        columns = list(zip(record["names"], intervals, strict=True))
    except (KeyError, TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"The run's learnt law is damaged: {error!r}.") from error
    u = law.draw(Noise((seed,), cpu).at("sample").normal(size, law.inputs))
    return {name: interval.value(u[:, j]).numpy() for j, (name, interval) in enumerate(columns)}


def neighbour_entropy(values: Tensor) -> Tensor:
    """Kozachenko and Leonenko's estimate of entropy, up to a constant, from equal draws."""
    squares = (values[:, None] - values).square().sum(dim=2)
    itself = torch.eye(len(values), dtype=torch.bool, device=values.device)
    nearest = squares.masked_fill(itself, math.inf).topk(min(5, len(values) - 1), largest=False)
    return values.shape[1] / 2 * (nearest.values[:, -1] + 1e-300).log().mean()


def _tensors(law: Generator) -> dict[str, Tensor]:
    return {field.name: getattr(law, field.name) for field in fields(law)}
