"""From settings to a problem and its observations. The truth of synthetic data stays here."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ana_cli import catalogue
from ana_cli.errors import InputError
from ana_cli.models import Draws, Model, synthetic, truth
from ana_cli.models.user_code import source_digest
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.vectors import by_entry

TRUE_SAMPLES = 10_000
# Streams of their own: under equal seeds, a fit must not draw the noise that made its data.
_PARAMETERS, _NOISE, _FRESH_TRUTH = 7001, 7002, 7003


@dataclass(frozen=True)
class Assembly:
    """What a fit needs, and what its result is compared with afterwards."""

    problem: Problem
    observations: Observations
    simulator_digest: str
    hidden: Draws = field(repr=False)  # by unknown, the values behind each synthetic row
    _settings: ProblemSettings = field(repr=False)
    _model: Model = field(repr=False)

    def draw_truth(self, size: int, seed: int = 0) -> Draws:
        """Fresh joint draws of every unknown from its true law. Empty for data from a file."""
        if not self.hidden:
            return {}
        draws = truth.draw_truth(self._settings, size, _stream(seed, _FRESH_TRUTH))
        return {name: draws[name] for name in self.problem.unknowns}

    def annotate(self, result: Result) -> None:
        """Add the truth and the exact reference, where they exist, to a finished fit."""
        result._simulator_digest = self.simulator_digest
        if self.hidden:
            values, draws = truth.given_values(self._settings), self.draw_truth(TRUE_SAMPLES)
            result.truth = {name: values[name] for name in self.problem.scalars if name in values}
            result._diagnostics.true_samples = {
                name: draws[name] for name in self.problem.distributions
            }
        elif self._settings.law:
            result.warnings.append("The chosen law was not used: it only makes synthetic data.")
        if self._model.reference is not None:
            try:
                with np.errstate(all="ignore"):
                    result.reference = self._model.reference(self.problem, self.observations)
            except (ArithmeticError, ValueError):  # a comparison is never worth losing a fit
                result.reference = {}
            if not (result.reference or self.problem.distributions):
                result.warnings.append(
                    "No exact MLE is shown, as the search found no peak of the likelihood. Spikes, "
                    "or a path that never reverts, can make it rise without end along a ridge."
                )


def assemble(
    problem: ProblemSettings, data: DataSettings, observations: Observations | None = None
) -> Assembly:
    """Read or make the observations, unless they are given, and build the simulator for them."""
    problem = by_entry(problem)
    known = _known_values(problem)
    model = None
    hidden: Draws = {}
    if observations is None and data.path is not None:
        observations = _read(problem, data)
    elif observations is None:
        model = _build(problem, None)
        observations, hidden = _synthesise(model, problem, data)
    elif observations.summary.get("synthetic"):
        hidden = truth.draw_truth(problem, len(observations), _stream(data.seed, _PARAMETERS))
    # A user's file takes nothing from the observations, and is run only once.
    if model is None or model.digest is None:
        model = _build(problem, observations)
    truth.check_domain(model, known)

    unknowns = [*problem.scalars, *problem.distributions]
    return Assembly(
        Problem.of(problem, model.simulate, model.noise_dim),
        observations,
        simulator_digest=model.digest or problem.model,
        hidden={name: hidden[name] for name in unknowns if name in hidden},
        _settings=problem,
        _model=model,
    )


def simulator_digest(problem: ProblemSettings, import_path: str | None = None) -> str:
    """The digest that `assemble` would find, without running any of the user's code."""
    if problem.simulator and problem.model == ProblemSettings.model:
        return source_digest(problem.simulator, import_path)
    return problem.model


def simulate_table(
    problem: ProblemSettings,
    data: DataSettings,
    fitted: Result | None = None,
    model: Model | None = None,
) -> dict[str, np.ndarray]:
    """Columns of simulated observations, from the true values or from a fit.

    The fit's observations, or else those at `data.path`, lend their size, column names,
    covariates, time steps and first value. A `model` stands in for the one that `problem` names.
    """
    problem = by_entry(problem)
    known = _known_values(problem)
    pattern, draw = None, None
    if fitted is not None:
        pattern = fitted._observations

        def draw(size: int) -> Draws:
            values = {name: np.full(size, value) for name, value in known.items()}
            return values | _draw_fitted(fitted, problem, size, data.seed)

    elif data.path is not None:
        pattern = _read(problem, data)
    rows, _ = _synthesise(model or _build(problem, pattern), problem, data, pattern, draw)

    shift = 0.0 if pattern is None else pattern.summary.get("shift", data.shift) or 0.0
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


def _synthesise(
    model: Model,
    problem: ProblemSettings,
    data: DataSettings,
    pattern: Observations | None = None,
    draw: Callable[[int], Draws] | None = None,
) -> tuple[Observations, Draws]:
    """Synthetic observations shaped like `pattern`, and the parameters behind each row."""
    is_series = problem.context == "previous"
    default_size = problem.synthetic_size if pattern is None else len(pattern) + is_series
    size = default_size if data.size is None else data.size
    count = size - is_series  # of pairs, in a series
    if count < 1:
        raise InputError(f"data.size must be at least {1 + is_series}, but is {size}.")
    if draw is None:
        theta = truth.draw_truth(problem, count, _stream(data.seed, _PARAMETERS))
        truth.check_domain(model, theta)
    else:
        theta = draw(count)

    rng, arguments = _stream(data.seed, _NOISE), synthetic.gathered(theta, problem.shapes)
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
                raise InputError(
                    "Covariates cannot be made up. Give a file that holds them with data.path."
                )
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


def _draw_fitted(fitted: Result, problem: ProblemSettings, size: int, seed: int) -> Draws:
    draws = fitted.sample(size, seed)
    for name in [*problem.scalars, *problem.distributions]:
        if name not in draws or not np.isfinite(draws[name]).all():
            raise InputError(
                f"The run has no estimate of {name} (its status is {fitted.status}). Simulate "
                "from a finished run of this problem."
            )
    return draws


def _known_values(problem: ProblemSettings) -> dict[str, float]:
    unknowns = [*problem.scalars, *problem.distributions]
    values = truth.given_values(problem)
    for name in problem.parameters or []:
        if name not in unknowns and name not in values:
            raise InputError(
                f"{name} is neither known nor unknown. Set problem.values.{name}, or list it in "
                "problem.scalars or problem.distributions."
            )
    return {name: value for name, value in values.items() if name not in unknowns}


def _build(problem: ProblemSettings, observations: Observations | None) -> Model:
    catalogue.check_code(problem)
    try:
        build = importlib.import_module(problem.model).build
    except (ModuleNotFoundError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"problem.model={problem.model} is not a model: {error}. For a function of your own, "
            "use problem=custom problem.simulator=file.py:name."
        ) from error
    model: Model = build(problem, observations)
    return model


def _read(problem: ProblemSettings, data: DataSettings) -> Observations:
    from ana_cli.data import read_observations

    return read_observations(data, outcome=problem.outcome, context=problem.context)


def _stream(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose])
