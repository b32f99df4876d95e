"""From settings to a problem and its observations. The truth of synthetic data stays here."""

import importlib
from dataclasses import dataclass, field, replace

import numpy as np

from ana_cli import catalogue
from ana_cli.blackbox.command import Command
from ana_cli.blackbox.identity import command_digest
from ana_cli.data import read_for
from ana_cli.errors import InputError
from ana_cli.models import Draws, Model, petab, truth
from ana_cli.models.datasets import FRESH_TRUTH, PARAMETERS, as_table, stream, synthesise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.sources.steps import with_steps
from ana_cli.user_code import source_digest
from ana_cli.vectors import by_entry
from ana_cli.vocabulary import FINISHED

TRUE_SAMPLES = 10_000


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
        draws = truth.draw_truth(self._settings, size, stream(seed, FRESH_TRUTH))
        return {name: draws[name] for name in self.problem.unknowns}

    def annotate(self, result: Result) -> None:
        """Add the truth and the exact reference, where they exist, to a finished fit."""
        result._simulator_digest = self.simulator_digest
        if (modes := self._model.field) is not None and list(result.samples) == list(modes):
            result._diagnostics.field_modes = np.array(list(modes.values()))
        if self.hidden:
            values, draws = truth.given_values(self._settings), self.draw_truth(TRUE_SAMPLES)
            result.truth = {name: values[name] for name in self.problem.scalars if name in values}
            result._diagnostics.true_samples = {
                name: draws[name] for name in self.problem.distributions
            }
        elif self._settings.law:
            result.warnings.append("The chosen law was not used: it only makes synthetic data.")
        if self._model.report is not None and result.status in FINISHED:
            self._model.report(result)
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
    if observations is None and problem.name == catalogue.PETAB:
        observations = petab.read(problem).observations
    elif observations is None and data.path is not None:
        observations = read_for(problem, data)
    elif observations is None:
        model = build_model(problem, None)
        observations, hidden = synthesise(model, problem, data)
    elif observations.summary.get("synthetic"):
        hidden = truth.draw_truth(problem, len(observations), stream(data.seed, PARAMETERS))
    # A user's file takes nothing from the observations, and is run only once.
    if model is None or model.digest is None:
        model = build_model(problem, observations)
    truth.check_domain(model, known)

    unknowns = [*problem.scalars, *problem.distributions]
    own = Problem.of(problem, model.simulate, model.noise_dim, model.summaries, model.observe)
    return Assembly(
        replace(with_steps(own, problem), acting=model.acting),
        observations,
        simulator_digest=model.digest or problem.model,
        hidden={name: hidden[name] for name in unknowns if name in hidden},
        _settings=problem,
        _model=model,
    )


def simulator_digest(problem: ProblemSettings, import_path: str | None = None) -> str:
    """The digest that `assemble` would find, without running any of the user's code."""
    if (solver := solver_digest(problem, import_path)) is None:
        return problem.model
    others = {key: getattr(problem, key) for key in ("summaries", "observe")}
    return solver + "".join(source_digest(at, import_path, key) for key, at in others.items() if at)


def solver_digest(problem: ProblemSettings, import_path: str | None = None) -> str | None:
    """Of the user's simulator alone, if there is one."""
    if problem.name == catalogue.PETAB:
        return petab.read(problem).tables.digest
    if problem.model != ProblemSettings.model:
        return None
    if problem.command:
        return command_digest(Command.of(problem))
    return source_digest(problem.simulator, import_path) if problem.simulator else None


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

    elif problem.name == catalogue.PETAB:
        pattern = petab.read(problem).observations
    elif data.path is not None:
        pattern = read_for(problem, data)
    rows, _ = synthesise(model or build_model(problem, pattern), problem, data, pattern, draw)

    shift = 0.0 if pattern is None else pattern.summary.get("shift", data.shift) or 0.0
    return as_table(rows, shift)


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


def build_model(problem: ProblemSettings, observations: Observations | None) -> Model:
    catalogue.check_code(problem := by_entry(problem))
    try:
        build = importlib.import_module(problem.model).build
    except (ModuleNotFoundError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"problem.model={problem.model} is not a model: {error}. For a function of your own, "
            "use problem=custom problem.simulator=file.py:name."
        ) from error
    model: Model = build(problem, observations)
    return model
