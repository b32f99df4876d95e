"""Every kind of simulator as a program that makes one run."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ana_cli.blackbox.command import Command
from ana_cli.blackbox.protocol import GARBAGE, Failure, Program, Request, Run, attempt


def program_of(simulate: Callable[..., Any], backend: str, noise_dim: int) -> Program:
    if isinstance(simulate, Command):
        return simulate
    if backend == "blackbox":
        return _OwnRandomness(simulate)
    if backend == "rng":
        return Batched(simulate)
    return _BatchOfOne(simulate, backend, noise_dim)


@dataclass(frozen=True)
class _OwnRandomness:
    simulate: Callable[..., Any]

    def __call__(self, request: Request) -> Any:
        theta = {
            name: np.array(value) if type(value) is list else value
            for name, value in request.theta.items()
        }
        context = () if request.context is None else (request.context.copy(),)
        return self.simulate(theta, np.random.default_rng(request.seed), *context)


@dataclass(frozen=True)
class Batched:
    """With its own randomness, and many runs to a call. The first run's seed serves them all."""

    simulate: Callable[..., Any]

    def __call__(self, request: Request) -> Any:
        return self._outputs([request])[0]

    def runs(self, requests: Sequence[Request]) -> list[Run]:
        """A batch that raises is halved, so that only the runs at fault fail."""
        began = time.perf_counter()
        try:
            outputs = iter(self._outputs(requests))
        except (Exception, SystemExit):
            if len(requests) == 1:
                return [attempt(self, requests[0])]
            return self.runs(requests[: len(requests) // 2]) + self.runs(
                requests[len(requests) // 2 :]
            )
        seconds = (time.perf_counter() - began) / len(requests)
        return [attempt(lambda _: next(outputs), one)._replace(seconds=seconds) for one in requests]

    def _outputs(self, requests: Sequence[Request]) -> Any:
        first = requests[0]
        theta = {name: np.array([one.theta[name] for one in requests]) for name in first.theta}
        context = () if first.context is None else (np.array([one.context for one in requests]),)
        found = self.simulate(theta, np.random.default_rng(first.seed), *context)
        if (shape := getattr(found, "shape", ()))[:1] != (len(requests),):
            gave = f"shape {tuple(shape)}" if shape else type(found).__name__
            raise Failure(
                GARBAGE, f"It gave {gave} for a batch of {len(requests)}, not a row for each."
            )
        return found


@dataclass(frozen=True)
class _BatchOfOne:
    simulate: Callable[..., Any]
    backend: str
    noise_dim: int

    def __call__(self, request: Request) -> Any:
        def batch(value: Any) -> Any:
            array = np.array(value, dtype=np.float64)[None]
            if self.backend == "numpy":
                return array
            import torch

            return torch.from_numpy(array)

        shape = (self.noise_dim,) if request.steps is None else (request.steps, self.noise_dim)
        w = np.random.default_rng(request.seed).standard_normal(shape)
        theta = {name: batch(value) for name, value in request.theta.items()}
        context = () if request.context is None else (batch(request.context),)
        return self.simulate(batch(w), theta, *context)[0]
