"""Run a model forwards to make rows of data."""

from dataclasses import replace

import numpy as np
import torch

from ana_cli.blackbox.command import Command
from ana_cli.errors import InputError, SimulatorError, describe_failure
from ana_cli.models import Draws, Model
from ana_cli.models.one_by_one import FailedRun, run_each
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings
from ana_cli.sources.steps import Stepped
from ana_cli.validation import check_path_noise
from ana_cli.vectors import entries

CHUNK = 4096  # rows in one call, which bounds the memory


def gathered(draws: Draws, shapes: dict[str, int]) -> Draws:
    """Draws by entry, as the simulator takes them: each vector as one (batch, length) array."""
    found = dict(draws)
    for name in shapes:
        if columns := [found.pop(entry) for entry in entries(name, shapes) if entry in found]:
            found[name] = np.column_stack(columns)
    return found


def draw_rows(
    model: Model, backend: str, theta: Draws, context: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """One independent row for each entry of theta, as (rows, d)."""
    size = len(next(iter(theta.values())))
    chunks = []
    for first in range(0, size, CHUNK):
        at = slice(first, first + CHUNK)
        w = rng.standard_normal((min(CHUNK, size - first), model.noise_dim))
        part = {name: values[at] for name, values in theta.items()}
        chunks.append(_call(model, backend, w, part, None if context is None else context[at], rng))
    return np.concatenate(chunks)


def draw_series(
    model: Model, backend: str, theta: Draws, start: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(previous, next) rows of a series with one step for each entry of theta["dt"]."""
    if start is None and model.start is not None:
        start = np.array(model.start)
    if model.exact_series is not None:
        return model.exact_series(theta, start, rng)
    if start is None:
        raise InputError(
            "A synthetic series needs its first value. Set problem.options.start, or give "
            "observations with data.path."
        )
    path = np.empty((len(theta["dt"]) + 1, len(start)))
    path[0] = start
    for step in range(len(path) - 1):
        at = slice(step, step + 1)
        row = draw_rows(model, backend, {k: v[at] for k, v in theta.items()}, path[at], rng)
        if row.shape[1] != len(start):
            raise SimulatorError(
                f"The simulator returned {row.shape[1]} value(s) a step, but the series starts "
                f"with {len(start)}. Return the next value of each column of context."
            )
        path[step + 1] = row[0]
    return path[:-1].copy(), path[1:]


def draw_trajectories(
    model: Model,
    problem: ProblemSettings,
    theta: Draws,
    design: Observations,
    rng: np.random.Generator,
) -> np.ndarray:
    """(rows, d): a run for each entry of theta, with the lengths and covariates of `design`."""
    if problem.state:
        model = replace(model, simulate=Stepped.of(problem, model.simulate))
    check_path_noise(model.noise_dim, problem.burn_in + int(design.lengths.max()))
    lengths, places, parts = design.lengths, [], []
    longest = None if design.context is not None else problem.burn_in + int(lengths.max())
    for length in np.unique(lengths):
        units = np.flatnonzero(lengths == length)
        rows = (lengths.cumsum() - lengths)[units, None] + np.arange(length)
        w = rng.standard_normal((len(units), problem.burn_in + length, model.noise_dim))
        part = {name: values[units] for name, values in theta.items()}
        context = None if design.context is None else design.context[rows]
        paths = _call(model, problem.backend, w, part, context, rng, longest)[:, problem.burn_in :]
        places.append(rows.ravel())
        parts.append(paths.reshape(rows.size, -1))
    return np.concatenate(parts)[np.concatenate(places).argsort()]


def _call(
    model: Model,
    backend: str,
    w: np.ndarray,
    theta: Draws,
    context: np.ndarray | None,
    rng: np.random.Generator,
    longest: int | None = None,
) -> np.ndarray:
    """A black box that gets no context makes every trajectory with the `longest` steps."""
    # Copies, because a simulator may write into its arguments.
    convert = np.array if backend == "numpy" else torch.tensor
    arguments = [convert(w), {name: convert(values) for name, values in theta.items()}]
    if context is not None:
        arguments.append(convert(context))
    try:
        with np.errstate(all="ignore"):
            if backend in ("blackbox", "rng") or isinstance(model.simulate, Command):
                output = run_each(model, w, theta, context, rng, longest, backend)
            else:
                output = model.simulate(*arguments)
    except FailedRun as error:
        raise SimulatorError(f"While making synthetic data, a run failed. {error}") from None
    except SimulatorError:  # from a step, and already in words
        raise
    except (Exception, SystemExit) as error:
        hint = ""
        if isinstance(error, KeyError):
            hint = f"\ntheta holds {', '.join(theta)}. Give other names in problem.values."
        elif isinstance(error, IndexError):
            hint = f"\nw has {model.noise_dim} column(s), as set by problem.noise_dim."
        raise SimulatorError(
            f"While making synthetic data, the simulator raised {describe_failure(error)}{hint}"
        ) from error

    if isinstance(output, torch.Tensor):
        output = output.detach().cpu().numpy()
    if not isinstance(output, np.ndarray) or output.dtype.kind not in "biuf":
        kind = f"{output.dtype} values" if isinstance(output, np.ndarray) else type(output).__name__
        raise SimulatorError(f"The simulator returned {kind}. Return one array of real numbers.")
    wanted = w.shape[:-1]
    if wanted not in (output.shape, output.shape[:-1]) or not output.size:
        raise SimulatorError(
            f"The simulator returned shape {output.shape} for a batch of {len(w)}. Return "
            f"{wanted} or ({', '.join(map(str, wanted))}, d): one row for each row of w."
        )
    rows = output.reshape(*wanted, -1).astype(np.float64)
    if len(broken := np.flatnonzero(~np.isfinite(rows).reshape(len(w), -1).all(axis=1))):
        at = broken[0]
        where = ", ".join(f"{name}={_shown(values[at])}" for name, values in theta.items())
        if context is not None and context.ndim == 2:
            where += f", context={context[at].tolist()}"
        raise SimulatorError(
            f"While making synthetic data, the simulator returned NaN or infinity at {where}. "
            "Change these values, or guard the simulator against them."
        )
    return rows


def _shown(value: np.ndarray) -> str:
    return f"[{', '.join(map(_shown, value))}]" if value.ndim else f"{value:.6g}"
