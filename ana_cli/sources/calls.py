"""One call of the user's function, with whatever goes wrong in it put into words."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import AnaError, SimulatorError, describe_failure

_FOR_NUMPY = "For a simulator written with NumPy, set problem.backend=numpy."
_FOR_RNG = "For simulate(theta, rng), set problem.backend=rng if it is batched, or else blackbox."


def call(
    simulate: Callable[..., Any], backend: str, w: Tensor, theta: dict[str, Tensor], *rest: Tensor
) -> Tensor:
    """Its outcomes as float64, in whatever shape they came. It may change its arguments."""
    arguments: list[Any] = [w, theta, *rest]
    if backend == "numpy":
        as_arrays = {name: to_numpy(value) for name, value in theta.items()}
        arguments = [to_numpy(w), as_arrays, *map(to_numpy, rest)]
    try:
        # Trial points overflow as a matter of course, and the outcomes are checked.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            outcomes = simulate(*arguments)
    except AnaError:  # from workers or an interpolant, and already in words
        raise
    except (Exception, SystemExit) as error:
        hint = _hint(error, backend, tuple(w.shape[1:]), list(theta), bool(rest))
        message = f"The simulator raised {describe_failure(error)}\n{hint}"
        raise SimulatorError(message.strip()) from error
    return as_tensor(outcomes, backend).to(w.device, torch.float64)


def to_numpy(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _hint(
    error: BaseException, backend: str, noise: tuple[int, ...], names: list[str], has_context: bool
) -> str:
    text = str(error)
    if isinstance(error, AttributeError) and "'dict' object" in text:
        return _FOR_RNG
    if isinstance(error, KeyError) and error.args == ("dt",) and len(noise) > 1:
        return "theta holds dt only if the data have dates, or data.dt is set."
    if isinstance(error, KeyError):
        return (
            f"theta holds {', '.join(names)}. Add any other name to problem.scalars, "
            "problem.distributions or problem.values."
        )
    is_misshapen = isinstance(error, IndexError) or "must match the size" in text
    if len(noise) > 1 and (is_misshapen or "broadcast" in text):
        return (
            f"For a trajectory, w has shape (batch, burn_in + steps, noise_dim), here (batch, "
            f"{noise[0]}, {noise[1]}). theta[name] has shape (batch,), and any context "
            "(batch, steps, covariates)."
        )
    if isinstance(error, IndexError):
        return (
            f"w has shape (batch, {noise[0]}), as problem.noise_dim says. theta[name] has shape "
            "(batch,), unless problem.shapes makes it a vector."
        )
    if isinstance(error, TypeError) and "positional argument" in text:
        if has_context:
            return "With problem.context set, it is called as f(w, theta, context)."
        return "It is called as f(w, theta). For a third argument, set problem.context."
    if backend == "torch" and ("numpy" in text or "Python scalars" in text):
        return _FOR_NUMPY
    if backend == "numpy" and "ndarray" in text:
        return "With problem.backend=numpy it gets NumPy arrays, not torch tensors."
    if "float" in text.lower() and "double" in text.lower():
        return "Its arguments are float64. Convert a torch module with module.double()."
    if "must match the size" in text or "broadcast" in text:
        return "Each theta[name] has shape (batch,): use theta[name][:, None] beside columns."
    return ""


def as_tensor(outcomes: Any, backend: str) -> Tensor:
    is_array = isinstance(outcomes, np.ndarray)
    if not (isinstance(outcomes, Tensor) or (is_array and backend == "numpy")):
        wanted = "a torch tensor" if backend == "torch" else "a NumPy array"
        way_out = "Return one array, with a column for each observed value."
        raise SimulatorError(
            f"The simulator returned {type(outcomes).__name__}, not {wanted}. "
            f"{_FOR_NUMPY if is_array else way_out}"
        )
    if outcomes.dtype.kind not in "biuf" if is_array else outcomes.is_complex():
        raise SimulatorError(f"The simulator returned {outcomes.dtype}, not real numbers.")
    return torch.from_numpy(outcomes.astype(np.float64)) if is_array else outcomes
