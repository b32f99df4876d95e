"""Fit in this process as `ana-train` would, and keep what the tables need."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ana_cli.assembly import Assembly, assemble
from ana_cli.commands.config import compose_settings
from ana_cli.engine import run_fit
from ana_cli.errors import SimulatorError
from ana_cli.observations import Observations
from ana_cli.result import Estimate, FitCheck, Result
from benchmarks import measures

W1_DRAWS = 100_000
C2ST_DRAWS = 10_000


@dataclass
class Record:
    """One fit without its arrays: small enough to pass between processes and to keep as JSON."""

    overrides: str
    status: str
    message: str
    iterations: int
    seconds: float
    simulations: int
    parameters: dict[str, Estimate]
    truth: dict[str, float]
    reference: dict[str, Estimate]
    fit: FitCheck | None
    figures: dict[str, float] = field(default_factory=dict)

    def figure(self, name: str) -> float:
        return self.figures.get(name, math.nan)

    def estimate(self, name: str) -> float:
        return self.parameters[name].estimate if name in self.parameters else math.nan

    def distance_from_mle(self, name: str) -> float:
        return measures.distance_from_mle(self.parameters, self.reference, name)


@dataclass
class Fit:
    overrides: Sequence[str]
    result: Result
    assembly: Assembly

    def w1(self) -> float:
        """W1 from the learnt law of mu to the true one."""
        return self._from_truth(self.result.sample(W1_DRAWS)["mu"])

    def floor(self) -> float:
        """The same W1 for the hidden draws that made the data."""
        return self._from_truth(self.assembly.hidden["mu"])

    def joint_figures(self, draws: int = C2ST_DRAWS, with_c2st: bool = True) -> dict[str, float]:
        """The learnt joint law against the true one."""
        names = self.assembly.problem.distributions
        sides = self.result.sample(draws), self.assembly.draw_truth(draws), self.assembly.hidden
        learnt, true, hidden = (np.column_stack([side[name] for name in names]) for side in sides)
        return {
            "c2st": measures.c2st(learnt, true) if with_c2st else math.nan,
            "sliced": measures.largest_sliced_wasserstein(learnt, true),
            "sliced floor": measures.largest_sliced_wasserstein(hidden, true),
        }

    def record(self, **figures: float) -> Record:
        kept = ("status", "message", "iterations", "simulations", "parameters")
        fields = {key: getattr(self.result, key) for key in (*kept, "truth", "reference", "fit")}
        return Record(
            " ".join(self.overrides),
            **fields,
            seconds=self.result.total_seconds or self.result.seconds,
            figures=figures,
        )

    def _from_truth(self, draws: np.ndarray) -> float:
        return measures.windowed_wasserstein(draws, self.assembly.draw_truth(W1_DRAWS)["mu"])


def fit(
    overrides: Sequence[str], config: Path | None = None, observations: Observations | None = None
) -> Fit:
    """`ana-train [--config CONFIG] OVERRIDES`, on `observations` if they are given."""
    settings = compose_settings(list(overrides), config)
    assembly = assemble(settings.problem, settings.data, observations)
    began = time.perf_counter()
    try:
        result = run_fit(assembly.problem, assembly.observations, settings.fit)
    except SimulatorError as error:  # counts against its table, and loses no other fit
        result = Result("failed", str(error), seconds=time.perf_counter() - began)
    assembly.annotate(result)
    return Fit(overrides, result, assembly)


def measure(overrides: Sequence[str]) -> Record:
    """A fit's record, with `w1` and `floor` where it learnt the law of mu alone."""
    done = fit(overrides)
    if list(done.result.samples) == ["mu"] and done.assembly.hidden:
        folded = measures.folded_share(done.assembly.draw_truth(W1_DRAWS)["mu"])
        return done.record(w1=done.w1(), floor=done.floor(), folded=folded)
    return done.record()


def seeded(overrides: str, seed: int) -> tuple[str, ...]:
    """Overrides with one seed for both the fit and its data, which draw on separate streams."""
    return (*overrides.split(), f"seed={seed}", f"data.seed={seed}")


def made(overrides: Sequence[str]) -> Assembly:
    settings = compose_settings(list(overrides))
    return assemble(settings.problem, settings.data)


def synthetic(overrides: Sequence[str]) -> Observations:
    return made(overrides).observations


def warm_up() -> None:
    """Load what a first fit loads, so that a timed one does not pay for it."""
    for problem in ("cir", "poisson"):
        fit([f"problem={problem}", "data.size=60", "solved.max_iterations=1", "checks=false"])
