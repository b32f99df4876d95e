"""The public `Result`: a fit's plain data, and what a user can do with them."""

import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ana_cli import result as plain
from ana_cli.api.messages import Wording
from ana_cli.api.uncertainty import draw_for_forecast, draw_scalars
from ana_cli.data import describe
from ana_cli.errors import InputError
from ana_cli.runs.folder import save_new_run
from ana_cli.runs.wording import verdict
from ana_cli.settings import DataSettings
from ana_cli.validation import check_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


# The methods import pandas, Matplotlib and torch when called, so that `load` waits for none.
class Result(plain.Result):
    """A finished, interrupted or failed fit. Its fields are those of result.json.

    `print` shows the closing table, and a notebook shows the report.
    """

    _simulator: Callable[..., Any] | None = None
    _observe: Callable[..., Any] | None = None

    @classmethod
    def _of(
        cls,
        found: plain.Result,
        simulator: Callable[..., Any] | None = None,
        observe: Callable[..., Any] | None = None,
    ) -> "Result":
        result = cls(**vars(found))
        result._simulator, result._observe = simulator, observe
        return result

    def summary(self) -> "DataFrame":
        """A row for each unknown. An unbounded error or an open end is infinite."""
        from ana_cli.api.frames import summary_frame

        return summary_frame(self)

    def groups(self) -> "DataFrame":
        """Each group's or lone row's own parameters and their errors, as in groups.csv."""
        from ana_cli.api.frames import group_frame

        return group_frame(self)

    def states(self, filtered: bool = False) -> "DataFrame":
        """A row for each step: each state's mean as NAME, and 95% from NAME_low to NAME_high.

        Args:
            filtered: use only the data up to each step, and not all of them.
        """
        from ana_cli.api.frames import state_frame

        with Wording().errors():
            return state_frame(self, filtered)

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's plots, by default its first. `pyplot.show()` shows it in a script.

        Args:
            name: as in a run's plots/ folder: "fit", "distributions", "parameters" and so on.
        """
        from ana_cli.plots.interactive import open_figure

        return open_figure(self, name)

    def sample(
        self, size: int, seed: int = 0, *, uncertainty: bool = False
    ) -> dict[str, np.ndarray]:
        """Draw `size` values of every unknown. Scalars repeat their estimate.

        Args:
            uncertainty: draw the scalars too, from the normal law of their standard errors and
                correlations, cut off at their bounds. Refused where that law is not known. With a
                posterior, they are its draws.
        """
        _check_count("size", size, least=0)
        _check_count("seed", seed, least=0)
        if not uncertainty:
            return super().sample(size, seed)
        scalars, doubts = draw_scalars(self, size, seed)
        self._warn(doubts)
        return super().sample(size, seed) | scalars

    def posterior(self, size: int | None = None, seed: int = 0) -> "DataFrame":
        """Draws of the posterior, a column for each scalar.

        Args:
            size: by default, all that were made. Beyond that many, they repeat.
        """
        from pandas import DataFrame

        if self.sampler is None:
            raise InputError(
                "This result has no posterior. Finish a fit with priors= or posterior=True."
            )
        _check_count("size", size := self.sampler.draws if size is None else size, least=0)
        _check_count("seed", seed, least=0)
        return DataFrame(self._posterior_draws(size, seed))

    def to_arviz(self) -> Any:
        """The posterior as one chain, with the prior and the data, as ArviZ's InferenceData."""
        from ana_cli.api.frames import inference_data

        return inference_data(self, self.posterior())

    def simulate(
        self,
        size: int | None = None,
        seed: int = 0,
        *,
        repeats: int | None = None,
        uncertainty: bool = False,
        start: ArrayLike | Literal["last"] | None = None,
        dt: float | None = None,
        context: ArrayLike | Mapping[str, ArrayLike] | None = None,
        values: Mapping[str, float] | None = None,
        simulator: Callable[..., Any] | Sequence[str] | None = None,
        observe: Callable[..., Any] | None = None,
    ) -> "DataFrame":
        """New observations from the fitted model, by default shaped like those that were fitted.

        Args:
            size: rows, or groups if there are any. The rows of a series include its first value.
            repeats: that many tables, under an outer index "repeat".
            uncertainty: give each table its own draw of the scalars, as `sample` makes them.
            start: the first value of a series. "last" goes on from the last observation.
            dt: the time step of a series.
            context: new covariates, a row for each new observation. With groups, one new group's.
            values: other values for known parameters.
            simulator: your function or command, for a result from `load`, which runs no code.
            observe: likewise, for a black box that was fitted with one.
        """
        from ana_cli.api import scenarios

        with Wording({"data.size": "size", "data.seed": "seed"}).errors():
            if self.status == "failed" or self._observations is None:
                raise InputError("This fit failed or never began. Simulate from a finished one.")
            if repeats is not None:
                _check_count("repeats", repeats, least=1)
            data = DataSettings(size=size, seed=seed, dt=dt)
            check_data(data)
            problem = scenarios.fitted_problem(self, values)
            model = scenarios.fitted_model(
                problem, simulator or self._simulator, observe or self._observe
            )
            pattern = scenarios.pattern(self._observations, start, context, dt)
            scalars, doubts = draw_scalars(self, repeats or 1, seed) if uncertainty else ({}, [])
            self._warn(doubts)
            fitted = replace(self, _observations=pattern)
            return scenarios.simulate_frames(fitted, problem, model, data, repeats, scalars)

    def forecast(
        self,
        steps: int | None = None,
        seed: int = 0,
        *,
        repeats: int | None = None,
        uncertainty: bool = False,
        context: ArrayLike | Mapping[str, ArrayLike] | None = None,
        group: Any = None,
        simulator: Callable[..., Any] | Sequence[str] | None = None,
        observe: Callable[..., Any] | None = None,
    ) -> "DataFrame":
        """Paths that go on from the data, of a step, a Markov series, or the subjects of groups.

        Args:
            steps: how far. By default, as far as `context` goes.
            repeats: that many paths, under an outer index "repeat".
            uncertainty: give each path its own draw of the errors of the scalars and of a law.
            context: the covariates of each step to come.
            group: the label of one subject. By default, every one goes on.
            simulator: your function, for a result from `load`, which runs no code.
            observe: likewise, for a black box that was fitted with one.
        """
        from ana_cli.api import scenarios

        with Wording().errors():
            if self.status == "failed" or self._observations is None:
                raise InputError("This fit failed or never began. Forecast from a finished one.")
            covariates = scenarios.covariates(self._observations, context, steps)
            steps = len(covariates) if steps is None and covariates is not None else steps
            for name, count, least in (("steps", steps, 1), ("seed", seed, 0)):
                _check_count(name, count, least)
            _check_count("repeats", count := 1 if repeats is None else repeats, least=1)
            scenarios.check_size(count * (steps or 0))
            problem = scenarios.fitted_problem(self, None)
            model = scenarios.fitted_model(
                problem, simulator or self._simulator, observe or self._observe
            )
            uncertainty |= bool(self._posterior)
            scalars, doubts = draw_for_forecast(self, count, seed) if uncertainty else (None, [])
            label = None if group is None else str(group)
            request = scenarios.Request(steps or 0, count, seed, covariates, label, scalars)
            frame = scenarios.forecast_frame(self, problem, model, request, repeats is not None)
            self._warn(doubts)
            return frame

    def curve(
        self,
        context: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        simulator: Callable[..., Any] | Sequence[str] | None = None,
        observe: Callable[..., Any] | None = None,
    ) -> "DataFrame":
        """Each column without its noise as NAME, and its 95% band from NAME_low to NAME_high.

        Args:
            context: the covariates, such as times, at which it is wanted. By default the data's.
            simulator: your function or command, for a result from `load`, which runs no code.
            observe: likewise, for a black box that was fitted with one.
        """
        from pandas import DataFrame

        from ana_cli.api import scenarios

        with Wording().errors():
            problem = scenarios.fitted_problem(self, None)
            model = scenarios.fitted_model(
                problem, simulator or self._simulator, observe or self._observe
            )
            return DataFrame(scenarios.curve_table(self, problem, model, context))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a run folder that `load` and `ana-plot` can open. Never overwrites a run."""
        save_new_run(self, folder)

    def _warn(self, doubts: list[str]) -> None:
        if self.status != "converged" or (self.fit is not None and not self.fit.adequate):
            doubts = [verdict(self).headline, *doubts]
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)

    def __str__(self) -> str:
        from ana_cli.terminal.summary import summary_text

        read = [] if self._observations is None else describe(self._observations)
        return "\n\n".join(filter(None, [Wording()("\n".join(read)), summary_text(self)]))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ana_cli.plots.interactive import notebook_report

        return notebook_report(self)

    def __getstate__(self) -> dict[str, Any]:
        """Without the function, which may not pickle: results travel between processes."""
        return vars(self) | {"_simulator": None, "_observe": None}


def _check_count(argument: str, value: Any, least: int) -> None:
    if not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{argument} must be a whole number from {least}, but is {value!r}.")
