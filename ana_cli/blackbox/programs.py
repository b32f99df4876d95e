"""Every kind of simulator as a program that makes one run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ana_cli.blackbox.command import Command
from ana_cli.blackbox.protocol import Program, Request


def program_of(simulate: Callable[..., Any], backend: str, noise_dim: int) -> Program:
    if isinstance(simulate, Command):
        return simulate
    if backend == "blackbox":
        return _OwnRandomness(simulate)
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
