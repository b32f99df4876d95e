"""The user's function as the fit calls it: on free coordinates, counted and checked."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import AnaError, SimulatorError, describe_failure
from ana_cli.fitting.bounds import Interval
from ana_cli.fitting.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem

_CHUNK_NUMBERS = 2**19  # in one call's widest array
_BATCH_NUMBERS = 2**24  # in a batch's noise or outcomes


class NotFinite(AnaError):
    """A simulation or a loss is NaN or infinite. Such rows are never dropped: that would bias."""


@dataclass(frozen=True)
class Batch:
    """Frozen noise, and for each simulation the observed row that lends it a context."""

    w: Tensor
    rows: Tensor

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, part: slice | Tensor) -> "Batch":
        return Batch(self.w[part], self.rows[part])


class Simulator:
    """x = F(w, theta(u)) for u of shape (batch, unknowns): first scalars, then distributions."""

    def __init__(self, problem: Problem, observations: Observations, device: torch.device) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=device)

        self.problem = problem
        self.device = device
        self.intervals = [Interval(*problem.bounds.get(name, ())) for name in problem.unknowns]
        self.observed = tensor(observations.outcomes)
        self.context = None if observations.context is None else tensor(observations.context)
        self.dt = None if observations.dt is None else tensor(observations.dt)
        self.simulations = 0
        self.size, self.width = observations.outcomes.shape
        widest = max(problem.noise_dim, self.width, 16)
        self.chunk = max(_CHUNK_NUMBERS // widest, 256)
        self.largest_batch = max(_BATCH_NUMBERS // max(problem.noise_dim, self.width), 1024)
        # Neighbours in this order share a stratum of the noise, which then cancels among them.
        self._order = (
            torch.arange(self.size, device=device)
            if self.context is None
            else self.context[:, 0].argsort(stable=True)
        )

    @property
    def differentiable(self) -> bool:
        return self.problem.backend == "torch"

    def spread_rows(self, size: int) -> Tensor:
        """`size` observed rows that cover the contexts evenly."""
        places = (2 * torch.arange(size, device=self.device) + 1) * self.size // (2 * size)
        return self._order[places]

    def batch(self, size: int, noise: Noise, inputs: int = 0) -> tuple[Batch, Tensor]:
        """About `size` simulations, and `inputs` further normal columns for a generator."""
        size = min(size, self.largest_batch)
        if self.context is not None and size >= self.size:
            size = self.size * 2 ** ((size // self.size).bit_length() - 1)  # all rows alike
        draws = noise.even_normal(size, inputs + self.problem.noise_dim)
        return Batch(draws[:, inputs:], self.spread_rows(size)), draws[:, :inputs]

    def values(self, u: Tensor) -> dict[str, Tensor]:
        columns = zip(self.problem.unknowns, self.intervals, u.unbind(-1), strict=False)
        return {name: interval.value(column.contiguous()) for name, interval, column in columns}

    def describe(self, u: Tensor) -> str:
        """One row of u, as the user names and measures it."""
        values = self.values(u.detach())
        return ", ".join(f"{name}={float(value):.6g}" for name, value in values.items())

    def __call__(self, u: Tensor, batch: Batch) -> Tensor:
        outcomes = self.unchecked(u, batch)
        if not outcomes.detach().sum().isfinite():
            row = int(outcomes.detach().abs().nan_to_num(torch.inf).amax(dim=1).argmax())
            kind = "NaN" if outcomes[row].isnan().any() else "infinity"
            raise NotFinite(f"The simulator returned {kind} at {self.describe(u[row])}.")
        return outcomes

    def unchecked(self, u: Tensor, batch: Batch) -> Tensor:
        """Outcomes that may hold NaN or infinity."""
        if len(batch) <= self.chunk:
            return self._run(u, batch)
        return torch.cat([self._run(u[part], batch[part]) for part in self.parts(len(batch))])

    def parts(self, size: int) -> list[slice]:
        return [slice(start, start + self.chunk) for start in range(0, size, self.chunk)]

    def _run(self, u: Tensor, batch: Batch) -> Tensor:
        size = len(batch)
        self.simulations += size
        theta = {name: u.new_full((size,), value) for name, value in self.problem.known.items()}
        if self.dt is not None:
            theta["dt"] = self.dt[batch.rows]
        arguments: list[Any] = [batch.w.clone(), theta | self.values(u)]
        if self.context is not None:
            arguments.append(self.context[batch.rows])
        if not self.differentiable:
            arguments = [_as_numpy(argument) for argument in arguments]
        try:
            # Trial points overflow as a matter of course, and the outcomes are checked.
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                outcomes = self.problem.simulate(*arguments)
        except (Exception, SystemExit) as error:
            hint = self._hint(error, list(arguments[1]))
            message = f"The simulator raised {describe_failure(error)}\n{hint}"
            raise SimulatorError(message.strip()) from error
        return self._shaped(outcomes, size)

    def _hint(self, error: BaseException, names: list[str]) -> str:
        text = str(error)
        if isinstance(error, KeyError):
            return (
                f"theta holds {', '.join(names)}. Add any other name to problem.scalars, "
                "problem.distributions or problem.values."
            )
        if isinstance(error, IndexError):
            return f"w has shape (batch, {self.problem.noise_dim}), as problem.noise_dim says."
        if isinstance(error, TypeError) and "positional argument" in text:
            if self.context is None:
                return "It is called as f(w, theta). For a third argument, set problem.context."
            return "With problem.context set, it is called as f(w, theta, context)."
        if self.differentiable and ("numpy" in text or "Python scalars" in text):
            return "For a simulator written with NumPy, set problem.backend=numpy."
        if not self.differentiable and "ndarray" in text:
            return "With problem.backend=numpy it gets NumPy arrays, not torch tensors."
        if "must match the size" in text or "broadcast" in text:
            return "Each theta[name] has shape (batch,): use theta[name][:, None] beside columns."
        return ""

    def _shaped(self, outcomes: Any, size: int) -> Tensor:
        if not isinstance(outcomes, Tensor if self.differentiable else np.ndarray | Tensor):
            wanted = "a torch tensor" if self.differentiable else "a NumPy array"
            way_out = "Return one array, with a column for each observed value."
            if isinstance(outcomes, np.ndarray):
                way_out = "For a simulator written with NumPy, set problem.backend=numpy."
            raise SimulatorError(
                f"The simulator returned {type(outcomes).__name__}, not {wanted}. {way_out}"
            )
        shape = tuple(outcomes.shape)
        if shape != (size, self.width) and (shape, self.width) != ((size,), 1):
            wanted = f"({size},)" if self.width == 1 else f"({size}, {self.width})"
            raise SimulatorError(
                f"The simulator returned shape {shape} for a batch of {size}, but the observations "
                f"have {self.width} column(s), which needs shape {wanted}. Each theta[name] has "
                "shape (batch,), and data.columns picks the columns."
            )
        if isinstance(outcomes, np.ndarray):
            if outcomes.dtype.kind not in "biuf":
                raise SimulatorError(f"The simulator returned {outcomes.dtype}, not real numbers.")
            outcomes = torch.from_numpy(outcomes.astype(np.float64))
        elif outcomes.is_complex():
            raise SimulatorError(f"The simulator returned {outcomes.dtype}, not real numbers.")
        return outcomes.to(self.device, torch.float64).reshape(size, self.width)


def to_numpy(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _as_numpy(argument: Tensor | dict[str, Tensor]) -> Any:
    if isinstance(argument, Tensor):
        return to_numpy(argument)
    return {name: to_numpy(value) for name, value in argument.items()}
