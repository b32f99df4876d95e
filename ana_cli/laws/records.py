"""A learnt law as the plain data of a run folder, and draws from that."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ana_cli.errors import InputError
from ana_cli.laws.bounds import Interval
from ana_cli.laws.state import KINDS, Generator, tensors_of
from ana_cli.noise import Noise


def law_record(
    law: Generator, names: Sequence[str], intervals: Sequence[Interval]
) -> dict[str, Any]:
    """A learnt law as JSON data."""
    arrays: dict[str, Any] = {name: tensor.tolist() for name, tensor in tensors_of(law).items()}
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
        law = KINDS[record["kind"]](**tensors)
        law.draw(Noise((0,), cpu).normal(1, law.inputs))
        columns = list(zip(record["names"], intervals, strict=True))
    except (KeyError, TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"The run's learnt law is damaged: {error!r}.") from error
    u = law.draw(Noise((seed,), cpu).at("sample").normal(size, law.inputs))
    return {name: interval.value(u[:, j]).numpy() for j, (name, interval) in enumerate(columns)}
