"""A batched simulator whose rows are shared out among workers, with its gradient if it has one."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.ledger import Interrupted
from ana_cli.blackbox.protocol import CRASH, ERROR, Executor, Run
from ana_cli.errors import SimulatorError, describe_failure
from ana_cli.sources.calls import call, to_numpy

# Pieces do not depend on the workers, so neither does their rounding.
MOST_PIECES, PIECE_ROWS = 16, 64

# w, theta, any context, and for a gradient: the names that need one, and that of the outcomes.
Piece = tuple[np.ndarray, dict[str, np.ndarray], list[np.ndarray], list[str], np.ndarray | None]


@dataclass(frozen=True)
class PieceTask:
    """What a worker does with a piece."""

    simulate: Callable[..., Any]
    backend: str
    threads: int

    def __call__(self, piece: Piece) -> Run:
        torch.set_num_threads(self.threads)
        began = time.perf_counter()
        try:
            return Run(self._work(piece), time.perf_counter() - began)
        except SimulatorError as error:
            return Run(None, 0.0, ERROR, str(error))
        except RuntimeError as error:
            return Run(None, 0.0, ERROR, f"Its gradient raised {describe_failure(error)}")

    def _work(self, piece: Piece) -> np.ndarray:
        w, theta, context, names, cotangent = piece
        leaves = {name: torch.tensor(at, requires_grad=name in names) for name, at in theta.items()}
        with torch.set_grad_enabled(cotangent is not None):
            given = {name: leaf.clone() for name, leaf in leaves.items()}
            rest = map(torch.tensor, context)
            outcomes = call(self.simulate, self.backend, torch.tensor(w), given, *rest)
        if cotangent is None:
            return to_numpy(outcomes)
        wanted = [leaves[name] for name in names]
        slopes = torch.autograd.grad(
            outcomes, wanted, torch.tensor(cotangent), materialize_grads=True
        )
        return to_numpy(torch.column_stack(slopes))


class SharedOut:
    """It stands in for the function, under the same backend."""

    def __init__(self, executor: Executor, backend: str, must_stop: Callable[[], bool]) -> None:
        self._executor, self._backend, self._must_stop = executor, backend, must_stop

    def __call__(self, w: Any, theta: dict[str, Any], *context: Any) -> Any:
        if self._backend == "numpy":
            return self.gather(w, theta, list(context), [], None)
        return _Differentiable.apply(self, w, context, list(theta), *theta.values())

    def gather(
        self,
        w: np.ndarray,
        theta: dict[str, np.ndarray],
        context: list[np.ndarray],
        names: list[str],
        cotangent: np.ndarray | None,
    ) -> np.ndarray:
        rows = PIECE_ROWS * -(-len(w) // (PIECE_ROWS * MOST_PIECES))
        pieces = [
            (
                w[at],
                {name: values[at] for name, values in theta.items()},
                [one[at] for one in context],
                names,
                None if cotangent is None else cotangent[at],
            )
            for at in (slice(first, first + rows) for first in range(0, len(w), rows))
        ]
        runs = self._run(pieces)
        lost = [index for index, run in runs.items() if run.failure == CRASH]
        runs |= {lost[at]: run for at, run in self._run([pieces[j] for j in lost]).items()}
        outputs = []
        for index, piece in enumerate(pieces):
            if (output := runs[index].output) is None:
                raise SimulatorError(runs[index].detail)
            if output.shape[:1] != piece[0].shape[:1]:
                raise SimulatorError(
                    f"The simulator returned shape {output.shape} for a batch of {len(piece[0])}. "
                    "Return one row for each row of w."
                )
            outputs.append(output)
        return np.concatenate(outputs)

    def _run(self, pieces: Sequence[Piece]) -> dict[int, Run]:
        """A stop waits for the end of the iteration, unless no worker is there to end it."""
        executor = self._executor
        runs = dict(executor.map(pieces, lambda: not executor.has_workers and self._must_stop()))
        if len(runs) < len(pieces):
            raise Interrupted
        return runs


class _Differentiable(torch.autograd.Function):
    """Workers keep nothing between calls, so the backward pass runs the simulator again."""

    @staticmethod
    def forward(
        ctx: Any, shared: SharedOut, w: Tensor, context: Any, names: list[str], *values: Tensor
    ) -> Tensor:
        theta = dict(zip(names, map(to_numpy, values), strict=True))
        ctx.shared, ctx.arguments = shared, (to_numpy(w), theta, [*map(to_numpy, context)])
        return torch.as_tensor(ctx.shared.gather(*ctx.arguments, [], None), device=w.device)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        (cotangent,), theta = cotangents, ctx.arguments[1]
        names = [
            name
            for name, is_needed in zip(theta, ctx.needs_input_grad[4:], strict=True)
            if is_needed
        ]
        table = cotangent.new_tensor(ctx.shared.gather(*ctx.arguments, names, to_numpy(cotangent)))
        parts = table.split([theta[name][0].size for name in names], dim=1)
        slopes = {
            name: at.reshape(theta[name].shape) for name, at in zip(names, parts, strict=True)
        }
        return None, None, None, None, *map(slopes.get, theta)
