"""The solver of a PEtab problem: one run integrates one experiment, with libroadrunner."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ana_cli.errors import InputError
from ana_cli.petab import library

STEADY = -1.0  # stands for the time infinity
# Slopes by differences need tight tolerances. A start that needs more steps is given up.
RELATIVE, ABSOLUTE, MOST_STEPS = 1e-8, 1e-12, 10_000
HORIZONS = 10.0 ** np.arange(13)  # a state is steady once it stays put from one to the next
STILL = 1e-7


@dataclass(frozen=True)
class Phase:
    """What is set before it, by selector: numbers, entries of theta, and others' values."""

    numbers: dict[str, float]
    parameters: dict[str, str]
    assigned: dict[str, str]


@dataclass
class System:
    """A step's context is a measurement's number and a time. Its output is that number, and then
    the values that the measurement's formulas need."""

    sbml: str
    file: str
    digest: str
    phases: list[list[Phase]]  # by experiment: any pre-equilibration, and then its own
    experiments: np.ndarray  # by measurement
    selectors: list[str]
    wanted: np.ndarray  # (measurements, slots): among the selectors
    states: list[str]
    _runner: Any = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runner": None}

    def __call__(self, theta: dict[str, float], _: Any, context: np.ndarray) -> np.ndarray:
        runner, rows = self.compiled(), context[:, 0].astype(int)
        *before, own = self.phases[self.experiments[rows[0]]]
        runner.reset()
        for phase in before:
            self._set(phase, theta)
            self._settle(0.0)
        self._set(own, theta)
        times = np.unique(np.append(context[:, 1], [STEADY, 0.0]))
        values = np.zeros((len(times), len(self.selectors)))
        if len(times) > 2:
            values[1:] = runner.simulate(times=times[1:].tolist(), selections=self.selectors)
        else:
            values[1] = self._read(self.selectors)
        if STEADY in context[:, 1]:
            self._settle(float(times[-1]))
            values[0] = self._read(self.selectors)
        at = times.searchsorted(context[:, 1])
        return np.column_stack([rows, values[at[:, None], self.wanted[rows]]])

    def compiled(self) -> Any:
        if self._runner is None:
            for level in ("ERROR", "WARNING"):  # the integrator would print each failure
                os.environ.setdefault(f"SUNLOGGER_{level}_FILENAME", os.devnull)
            roadrunner = library("roadrunner", self.file)
            roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
            try:
                runner = roadrunner.RoadRunner(self.sbml)
            except RuntimeError as error:
                raise InputError(f"{self.file} cannot be simulated: {str(error)[:300]}") from error
            runner.integrator.maximum_num_steps = MOST_STEPS
            runner.integrator.relative_tolerance = RELATIVE
            runner.integrator.absolute_tolerance = ABSOLUTE
            self._runner = runner
        return self._runner

    def _set(self, phase: Phase, theta: dict[str, float]) -> None:
        """Again while assignments change, as each may depend on another or on a size."""
        model = self._runner.model
        model.setTime(0.0)
        given = phase.numbers | {at: theta[name] for at, name in phase.parameters.items()}
        for selector in sorted(given, key=lambda one: one.startswith("[")):
            model.setValue(selector, given[selector])
        found: list[float] = []
        for _ in range(len(phase.assigned) + 1):
            before, found = found, self._read([*phase.assigned.values()])
            if found == before:
                break
            for selector, value in zip(phase.assigned, found, strict=True):
                model.setValue(selector, value)
            for selector in filter(lambda one: one.startswith("["), given):
                model.setValue(selector, given[selector])

    def _read(self, selectors: list[str]) -> list[float]:
        return [self._runner.getValue(one) for one in selectors]

    def _settle(self, time: float) -> None:
        before = np.array(math.inf)
        for horizon in HORIZONS * max(2 * time, 1):
            now = np.array(self._runner.simulate(time, horizon, 2, ["time", *self.states]))[1, 1:]
            if (np.abs(now - before) <= STILL * np.abs(now) + ABSOLUTE).all():
                return
            before, time = now, horizon
        raise ArithmeticError(f"no steady state by the time {time:g}")
