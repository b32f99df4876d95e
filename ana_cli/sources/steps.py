"""A simulator that is written as one step. ANA owns the loop over time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ana_cli.errors import AnaError, SimulatorError, describe_failure
from ana_cli.problem import Problem
from ana_cli.settings import ProblemSettings
from ana_cli.sources.calls import as_tensor, to_numpy

WATCHED = 3  # first steps of a path: a state that begins at 0 may hide a change in place
Arrays = dict[str, Any]  # by name, in the backend's own arrays


@dataclass(frozen=True)
class Stepped:
    """step(state, w, theta[, context]) -> (state, outcome). Called, it makes whole paths."""

    step: Callable[..., Any]
    first: dict[str, float | str]  # each state's first value: a number, or a parameter's name
    backend: str

    @classmethod
    def of(cls, settings: ProblemSettings, step: Callable[..., Any]) -> "Stepped":
        return cls(step, dict(settings.state), settings.backend)

    def __call__(self, w: Any, theta: Arrays, *context: Any) -> Any:
        """The steps of a burn-in get the first row's context."""
        library: Any = np if self.backend == "numpy" else torch
        state, outcomes = self.begin(theta, library.zeros_like(w.sum((1, 2)))), []
        burn_in = w.shape[1] - context[0].shape[1] if context else 0
        for index in range(w.shape[1]):
            given = [w[:, index], theta, *(one[:, max(index - burn_in, 0)] for one in context)]
            state, outcome = (self._watched if index < WATCHED else self._step)(state, *given)
            outcomes.append(outcome)
        return library.stack(outcomes, 1)

    def begin(self, theta: Arrays, zeros: Any) -> Arrays:
        return {
            name: theta[at] + 0.0 if isinstance(at, str) else zeros + at
            for name, at in self.first.items()
        }

    def advance(
        self, state: Arrays, w: Any, theta: Arrays, context: list[Any], device: torch.device
    ) -> tuple[Arrays, np.ndarray]:
        """From NumPy's arrays to NumPy's, whatever the backend. Outcomes are (batch, width)."""
        if self.backend == "numpy":
            state, outcome = self._step(state, w.copy(), theta, *context)
            return state, outcome.reshape(len(w), -1)

        def moved(one: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(one).to(device)

        state, theta = ({name: moved(one) for name, one in x.items()} for x in (state, theta))
        state, outcome = self._step(state, moved(w.copy()), theta, *map(moved, context))
        found = {name: to_numpy(one) for name, one in state.items()}
        return found, to_numpy(outcome).reshape(len(w), -1)

    def _step(self, state: Arrays, w: Any, theta: Arrays, *context: Any) -> tuple[Arrays, Any]:
        try:
            found = self.step(dict(state), w, dict(theta), *context)
        except AnaError:
            raise
        except (Exception, SystemExit) as error:
            raise SimulatorError(
                f"The step raised {describe_failure(error)}\nIt is called as step(state, w, theta"
                f"{', context' * len(context)}), on {self.backend} arrays. state holds "
                f"{', '.join(state)}, theta holds {', '.join(theta)}, and w has shape (batch, "
                f"{w.shape[1]})."
            ) from error
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[0], Mapping)):
            raise SimulatorError(
                "With problem.state, the function is one step, and returns the new state and the "
                f'outcome, as in: return {{"{next(iter(state))}": ...}}, outcome.'
            )
        if lost := [name for name in state if name not in found[0]]:
            raise SimulatorError(f"The step lost the state {lost[0]}. Return it, even unchanged.")
        if new := [name for name in found[0] if name not in state]:
            raise SimulatorError(
                f"The step returned a new state, {new[0]}. Give its first value in problem.state."
            )
        after = {
            name: self._checked(f"the state {name}", found[0][name], tuple(before.shape))
            for name, before in state.items()
        }
        columns = tuple(getattr(found[1], "shape", ()))[1:2]
        return after, self._checked("the outcome", found[1], (len(w), *columns))

    def _checked(self, what: str, value: Any, shape: tuple[int, ...]) -> Any:
        if (found := tuple(getattr(value, "shape", ()))) != shape:
            raise SimulatorError(
                f"The step returned {what} with shape {found}, where a batch of {shape[0]} needs "
                f"{shape}. state[name] and theta[name] have shape (batch,), and a column of the "
                "noise is w[:, j]."
            )
        if self.backend == "numpy" and isinstance(value, np.ndarray) and value.dtype == np.float64:
            return value
        tensor = as_tensor(value, self.backend).double()
        return to_numpy(tensor) if self.backend == "numpy" else tensor

    def _watched(self, state: Arrays, w: Any, theta: Arrays, *context: Any) -> tuple[Arrays, Any]:
        """A filter tries a step several times from one state, so none may be overwritten."""
        held = {f'state["{name}"]': one for name, one in state.items()}
        held |= {f'theta["{name}"]': one for name, one in theta.items()}
        held |= dict(zip(["context"], context, strict=False))
        before = {name: one * 1 for name, one in held.items()}
        found = self._step(state, w, theta, *context)
        for name, one in held.items():
            if ((one != before[name]) & (one == one)).any():
                raise SimulatorError(
                    f"The step changes {name} in place, as += does. Make a new array: x = x + ..."
                )
        return found


def with_steps(problem: Problem, settings: ProblemSettings) -> Problem:
    """Where the settings say that its function is one step, it now makes whole paths."""
    if not settings.state:
        return problem
    step = Stepped.of(settings, problem.simulate)
    return replace(problem, simulate=step, step=step)
