"""A batch of synthetic rows from a black box, which makes one run at a time."""

from typing import Any

import numpy as np
import torch

from ana_cli.blackbox.programs import program_of
from ana_cli.blackbox.protocol import SEEDS, Request, attempt, describe_theta
from ana_cli.models import Draws, Model


class FailedRun(Exception):
    """No row is left out or drawn again: that would bias the data."""


def run_each(
    model: Model,
    w: np.ndarray,
    theta: Draws,
    context: np.ndarray | None,
    rng: np.random.Generator,
    longest: int | None,
    backend: str,
) -> Any:
    """w is for `observe`, and tells the number of runs and of their steps."""
    program, outputs = program_of(model.simulate, backend, 0), []
    steps = (longest or w.shape[1]) if w.ndim == 3 else None
    for index, seed in enumerate(rng.integers(1, SEEDS, len(w)).tolist()):
        own = {name: values[index].tolist() for name, values in theta.items()}
        run = attempt(
            program, Request(own, seed, None if context is None else context[index], steps)
        )
        if (output := run.output) is None:
            raise FailedRun(f"At {describe_theta(own)}: {run.failure}. {run.detail}".strip())
        if steps is not None:
            if output.shape[:1] != (steps,) and (output.ndim != 1 or output.size % steps):
                raise FailedRun(f"It gave {output.size:,} numbers for {steps:,} steps.")
            output = (output if len(output) == steps else output.reshape(steps, -1))[: w.shape[1]]
        outputs.append(output)
    if model.observe is None:
        return np.array(outputs)
    given = {name: torch.tensor(values) for name, values in theta.items()}
    return model.observe(torch.tensor(np.array(outputs)), torch.tensor(w), given)
