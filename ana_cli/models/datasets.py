"""Whole synthetic data sets of every design, and their columns in a file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ana_cli.errors import InputError
from ana_cli.models import Draws, Model, synthetic, truth
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.vocabulary import NOT_CENSORED

# Streams of their own: under equal seeds, a fit must not draw the noise that made its data.
PARAMETERS, _NOISE, FRESH_TRUTH = 7001, 7002, 7003


def stream(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose])


def synthesise(
    model: Model,
    problem: ProblemSettings,
    data: DataSettings,
    pattern: Observations | None = None,
    draw: Callable[[int], Draws] | None = None,
) -> tuple[Observations, Draws]:
    """Synthetic observations shaped like `pattern`, and the parameters behind each row."""
    if pattern is None and (problem.weights or problem.censored not in (None, NOT_CENSORED)):
        raise _not_made_up("Weights and censored rows")
    if problem.trajectory or problem.group is not None:
        return _synthesise_units(model, problem, data, pattern, draw)
    is_series = problem.context == "previous"
    default_size = problem.synthetic_size if pattern is None else len(pattern) + is_series
    size = default_size if data.size is None else data.size
    count = size - is_series  # of pairs, in a series
    if count < 1:
        raise InputError(f"data.size must be at least {1 + is_series}, but is {size}.")
    theta = draw(count) if draw else _true_parameters(model, problem, data, count)

    rng, arguments = stream(data.seed, _NOISE), synthetic.gathered(theta, problem.shapes)
    summary: dict[str, object] = {"synthetic": True, "rows_used": size}
    dt, context = None, None
    context_columns: tuple[str, ...] = ()
    if is_series:
        dt = _time_steps(problem, data, pattern, count)
        start = None if pattern is None or pattern.context is None else pattern.context[0]
        context, outcomes = synthetic.draw_series(
            model, problem.backend, arguments | {"dt": dt}, start, rng
        )
        summary["dt"] = float(np.median(dt))
    else:
        if problem.context:
            if pattern is None or pattern.context is None:
                raise _not_made_up("Covariates")
            context = pattern.context[np.arange(count) % len(pattern)]
            context_columns = pattern.context_columns
        outcomes = synthetic.draw_rows(model, problem.backend, arguments, context, rng)
    if problem.outcome == "rate":
        summary["unit"] = "fraction"

    columns = _column_names(model, pattern, outcomes.shape[1])
    if problem.outcome == "rate" and pattern is not None and not pattern.summary.get("unit"):
        columns = pattern.columns  # rates from an array are in whatever unit they came in
    context_columns = columns if is_series else context_columns
    return Observations(outcomes, columns, context, context_columns, dt, summary), theta


def _synthesise_units(
    model: Model,
    problem: ProblemSettings,
    data: DataSettings,
    pattern: Observations | None,
    draw: Callable[[int], Draws] | None,
) -> tuple[Observations, Draws]:
    """Trajectories or groups, with one draw of the parameters for each."""
    design, rng = _design(problem, data, pattern), stream(data.seed, _NOISE)
    lengths, step = design.lengths, data.dt or design.step or problem.synthetic_dt
    theta = draw(len(lengths)) if draw else _true_parameters(model, problem, data, len(lengths))
    arguments = synthetic.gathered(theta, problem.shapes)
    if problem.trajectory:
        arguments |= {"dt": np.full(len(lengths), step)} if step else {}
        outcomes = synthetic.draw_trajectories(model, problem, arguments, design, rng)
    else:
        by_row = {name: values[design.groups] for name, values in arguments.items()}
        outcomes = synthetic.draw_rows(model, problem.backend, by_row, design.context, rng)
    columns = _column_names(model, pattern, outcomes.shape[1])
    outcomes = np.where(np.isnan(design.outcomes), np.nan, outcomes)
    design = replace(design, weights=None, censored=None)
    step = step if problem.trajectory else None
    summary = {"synthetic": True, "rows_used": len(outcomes), "dt": step}
    return replace(design, outcomes=outcomes, columns=columns, summary=summary, step=step), theta


def _design(
    problem: ProblemSettings, data: DataSettings, pattern: Observations | None
) -> Observations:
    """`data.size` counts groups if there are any, which take those of the pattern in turn."""
    if pattern is None and (problem.context or problem.group is not None):
        raise _not_made_up("Covariates" if problem.context else "Groups")
    if pattern is not None and data.size is None:
        return pattern
    size = data.size or problem.synthetic_size
    if pattern is not None and pattern.groups is not None:
        design = pattern.take_groups(np.arange(size) % len(pattern.group_labels))
        return replace(design, group_labels=tuple(str(number + 1) for number in range(size)))
    if pattern is None or pattern.context is None:
        step = pattern.step if pattern else None
        return Observations(np.zeros((size, 1)), (), is_trajectory=True, step=step)
    if size > len(pattern):
        raise InputError(f"data.size is {size:,}, but the covariates end at step {len(pattern):,}.")
    return pattern.take(np.arange(size))


def _not_made_up(what: str) -> InputError:
    return InputError(f"{what} cannot be made up. Give a file that holds them with data.path.")


def _true_parameters(
    model: Model, problem: ProblemSettings, data: DataSettings, count: int
) -> Draws:
    theta = truth.draw_truth(problem, count, stream(data.seed, PARAMETERS))
    truth.check_domain(model, theta)
    return theta


def _time_steps(
    problem: ProblemSettings, data: DataSettings, pattern: Observations | None, count: int
) -> np.ndarray:
    if data.dt is None and pattern is not None and pattern.dt is not None:
        return np.resize(pattern.dt, count)
    dt = data.dt or problem.synthetic_dt
    if dt is None:
        raise InputError("A synthetic series needs its time step. Set data.dt, in years.")
    return np.full(count, float(dt))


def _column_names(model: Model, pattern: Observations | None, width: int) -> tuple[str, ...]:
    if pattern is not None and len(pattern.columns) != width:
        raise InputError(
            f"The simulator returns {width} value(s) a row, but the observations have "
            f"{len(pattern.columns)}. Use the simulator and the data.columns that belong together."
        )
    # A model that names its one column also names its unit, which the file's may not share.
    if pattern is not None and len(model.columns) != 1:
        return pattern.columns
    return model.columns or (("x",) if width == 1 else tuple(f"x{i + 1}" for i in range(width)))


def as_table(rows: Observations, shift: float) -> dict[str, np.ndarray]:
    if rows.is_trajectory or rows.groups is not None:
        return _long_table(rows, shift)
    if rows.context is None:
        return dict(zip(rows.columns, rows.outcomes.T - shift, strict=True))
    if rows.dt is None:
        columns = [*rows.context.T, *(rows.outcomes.T - shift)]
        return dict(zip(rows.context_columns + rows.columns, columns, strict=True))
    if not np.array_equal(rows.context[1:], rows.outcomes[:-1]):
        raise InputError(
            "These settings make separate steps, which a file of one series cannot hold. Set "
            "problem.options.starts=null."
        )
    path = np.concatenate([rows.context[:1], rows.outcomes]) - shift
    # A product keeps regular times free of the rounding that a running sum gathers.
    times = np.cumsum([0, *rows.dt]) if np.ptp(rows.dt) else np.arange(len(path)) * rows.dt[0]
    names = [f"{name} value" if name.lower() == "time" else name for name in rows.columns]
    return {"time": times} | dict(zip(names, path.T, strict=True))


def _long_table(rows: Observations, shift: float) -> dict[str, np.ndarray]:
    table = {}
    if rows.groups is not None:
        table[str(rows.group_column)] = np.array(rows.group_labels, dtype=object)[rows.groups]
    if rows.context is not None:
        table |= dict(zip(rows.context_columns, rows.context.T, strict=True))
    elif rows.step is not None and "time" not in map(str.lower, [*table, *rows.columns]):
        table["time"] = rows.places * rows.step
    return table | dict(zip(rows.columns, rows.outcomes.T - shift, strict=True))
