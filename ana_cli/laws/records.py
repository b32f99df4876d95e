"""A learnt law as the plain data of a run folder, and draws from that."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ana_cli.errors import InputError
from ana_cli.laws.bounds import Interval
from ana_cli.laws.state import KINDS, Generator, tensors_of
from ana_cli.noise import Noise

_CPU = torch.device("cpu")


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


def law_from_record(record: dict[str, Any]) -> Generator:
    """The law that `law_record` wrote, on the CPU."""
    try:
        intervals = [Interval(*pair) for pair in record["bounds"]]
        arrays = dict(record["arrays"])
        if "absolute_within" in arrays:
            ends = [interval.ends for interval in intervals]
            arrays["absolute_within"] = ends if arrays["absolute_within"] else []
        tensors = {
            name: torch.tensor(array, dtype=torch.float64, device=_CPU)
            for name, array in arrays.items()
        }
        law = KINDS[record["kind"]](**tensors)
        draws = law.draw(Noise((0,), _CPU).normal(1, law.inputs))
        list(zip(record["names"], intervals, draws.T, strict=True))
    except (KeyError, TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"The run's learnt law is damaged: {error!r}.") from error
    return law


def draw_from_record(record: dict[str, Any], size: int, seed: int) -> dict[str, np.ndarray]:
    law = law_from_record(record)
    u = law.draw(Noise((seed,), _CPU).at("sample").normal(size, law.inputs))
    columns = zip(record["names"], record["bounds"], u.T, strict=True)
    return {name: Interval(*ends).value(one).numpy() for name, ends, one in columns}
