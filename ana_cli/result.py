"""What a fit finds: plain data, the same in memory as in a run folder.

Every part may import this, so it knows nothing of files, plots or simulators. `api.result` adds
the methods that need them.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, SupportsBytes

import numpy as np

from ana_cli.observations import Observations


@dataclass
class Estimate:
    """One scalar. The last three fields are None where the checks did not run."""

    estimate: float
    stderr: float | None = None  # also None where the data leave it unbounded
    ci95: tuple[float | None, float | None] | None = None  # None for an open end
    identified: bool | None = None


@dataclass
class Distribution:
    """One marginal of the learnt distribution."""

    mean: float
    std: float
    quantiles: dict[str, float]  # by level, as "0.05"
    unresponsive_mass: float | None = None  # share where the simulator no longer responds
    quantiles_ci95: dict[str, tuple[float, float]] | None = None  # none for an arbitrary quantile
    arbitrary: list[str] = field(default_factory=list)  # not fixed by the data: "mean", "0.5", ...
    # The first two again with their errors, and correlations by other name.
    mean_estimate: Estimate | None = None
    std_estimate: Estimate | None = None
    correlations: dict[str, Estimate] | None = None
    determined: bool | None = None  # its level and spread; None where that was not judged
    family: str | None = None  # such as "normal" or "2 normals"
    family_reason: str | None = None


@dataclass
class FitCheck:
    """Whether fresh simulations can be told from the observations."""

    adequate: bool
    p_value: float
    misfit: list[str] = field(default_factory=list)  # where, in words, worst first


@dataclass
class FailedRun:
    kind: str
    parameters: str  # as "a=1, b=2"
    seed: int
    detail: str  # the error, or the end of its stderr


@dataclass
class Runs:
    """What a black box, or a fit with a budget, has cost."""

    count: int  # paid for by this fit, retries included
    reused: int
    seconds: float  # inside the simulator, over all workers
    failed: dict[str, int]  # by kind
    given_up: int  # failed, and no retry succeeded
    failures: list[FailedRun]  # the first few of each kind
    budget: int | None = None
    interpolant_error: float | None = None  # on held-out runs, as a share of the outcomes' spread
    route: str | None = None  # of a deterministic solver: "direct" or "interpolant"
    route_note: str | None = None  # and why


@dataclass
class Searches:
    """The independent searches on a solver, but for those whose start failed."""

    count: int
    found: int  # of them, those that ended at the best optimum
    log_likelihoods: list[float]  # at their ends, best first


@dataclass
class Mode:
    share: float
    medians: dict[str, float]


@dataclass
class Posterior:
    """How a posterior was drawn. With one, an Estimate holds its median, spread and quantiles."""

    likelihood: str  # density, filter, learnt or summaries
    draws: int
    note: str | None = None  # why there is no exact likelihood
    accuracy: float | None = None  # of a discriminator against a learnt one: 0.5 is perfect
    modes: list[Mode] = field(default_factory=list)


@dataclass
class Diagnostics:
    """Arrays behind the plots, so that drawing them needs no simulator. Any may be absent."""

    # (m, d) rows from the fitted model, and for each the observed row that lent its context.
    simulated: np.ndarray | None = None
    simulated_rows: np.ndarray | None = None
    # With a context: (n, d) and (m, d) outcomes, standardised by the model's mean and spread.
    observed_residuals: np.ndarray | None = None
    simulated_residuals: np.ndarray | None = None
    # For trajectories and groups: (copies, n, d) simulations of all the data, NaN where not seen.
    replicates: np.ndarray | None = None
    # For a law of groups: (n, d) mean outcomes at each group's own parameters, and by distribution
    # (groups or rows, 4): those parameters, their errors and the ends of their 95% intervals.
    group_fits: np.ndarray | None = None
    group_parameters: dict[str, np.ndarray] = field(default_factory=dict)
    # By scalar, (k, 2): its value, and the rise in divergence on a chi-square scale.
    profiles: dict[str, np.ndarray] = field(default_factory=dict)
    # By distribution, a bool for each of Result.samples: the simulator does not respond there.
    unresponsive: dict[str, np.ndarray] = field(default_factory=dict)
    # By distribution, (replicates, 199): its replicates' quantiles at 0.005, 0.01, ..., 0.995.
    bootstrap_quantiles: dict[str, np.ndarray] = field(default_factory=dict)
    # By distribution, (checkpoints, draws): the learnt law at `snapshot_iterations`.
    snapshots: dict[str, np.ndarray] = field(default_factory=dict)
    snapshot_iterations: np.ndarray | None = None
    # By distribution, draws of the true law, jointly across names. Synthetic data only.
    true_samples: dict[str, np.ndarray] = field(default_factory=dict)
    # (replicates, distributions): draws of the error in the law's mean, in free coordinates.
    mean_errors: np.ndarray | None = None
    # For a random field, (distributions, *places): what a unit of each adds to it, on an even grid.
    field_modes: np.ndarray | None = None
    # Without a likelihood, (copies, n, d) simulations of all the data, from which to learn one.
    copies: np.ndarray | None = None
    # (n, d): the observations, with missing and censored values drawn from the fitted model.
    completed: np.ndarray | None = None
    # For a law of groups, in free coordinates: (groups, k) and (groups, k, k) posterior moments.
    group_means: np.ndarray | None = None
    group_covariances: np.ndarray | None = None
    # (first groups, 2, places): a covariate, and the first column's mean along it.
    group_curves: np.ndarray | None = None
    # By state, (n, 6): its mean and the ends of its 95% band, smoothed and then filtered.
    states: dict[str, np.ndarray] = field(default_factory=dict)
    # (5, steps, d): the quantiles of a forecast at 2.5, 25, 50, 75 and 97.5%.
    fan: np.ndarray | None = None
    # (1 + k, scalars): the estimates, and again after a step along each of k axes. Then (k, k), in
    # those steps: the covariance of the errors, times the squared quantile of a 95% interval.
    error_points: np.ndarray | None = None
    error_covariance: np.ndarray | None = None
    # By title, (k, 5): a place, the curve and the ends of its band, and any observation there.
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    prior_draws: np.ndarray | None = None  # (draws, scalars)

    def posteriors(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.group_means is not None and self.group_covariances is not None
        return self.group_means, self.group_covariances


@dataclass
class Result:
    """A finished, interrupted or failed fit."""

    status: str  # converged, max_iterations, interrupted or failed
    message: str  # why it stopped
    parameters: dict[str, Estimate] = field(default_factory=dict)
    distributions: dict[str, Distribution] = field(default_factory=dict)
    fit: FitCheck | None = None
    warnings: list[str] = field(default_factory=list)
    # Observed against simulated rows, on a yardstick that depends on the data alone.
    distance: float | None = None
    iterations: int = 0
    seconds: float = 0.0
    simulations: int = 0
    # The columns of metrics.csv: iteration, seconds, both losses, then each scalar.
    metrics: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    samples: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # 10,000 joint draws
    # For comparison only, added after the fit: true scalars, and an exact estimator's answer.
    truth: dict[str, float] = field(default_factory=dict, repr=False)
    reference: dict[str, Estimate] = field(default_factory=dict, repr=False)
    # Of the scalars' errors, by name and name. Empty where they were not checked.
    correlation: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    runs: Runs | None = field(default=None, repr=False)
    # Moves of the law's draws, by name, along which the data do not determine it.
    undetermined: list[dict[str, float]] = field(default_factory=list, repr=False)
    total_seconds: float | None = None  # with the checks and any bootstrap
    # With every constant. The error is that of the simulations. Without one, the note says why.
    log_likelihood: float | None = None
    log_likelihood_stderr: float | None = None
    aic: float | None = None
    bic: float | None = None
    free_parameters: int | None = None  # as those two count them
    likelihood_note: str | None = None
    searches: Searches | None = field(default=None, repr=False)
    sampler: Posterior | None = field(default=None, repr=False)
    log_evidence: float | None = field(default=None, repr=False)  # the marginal likelihood's
    log_evidence_stderr: float | None = field(default=None, repr=False)

    # Internal from here on.
    _observations: Observations | None = field(default=None, repr=False)
    _diagnostics: Diagnostics = field(default_factory=Diagnostics, repr=False)
    _law: dict[str, Any] | None = field(default=None, repr=False)  # the generator, as JSON data
    _config: dict[str, Any] = field(default_factory=dict, repr=False)  # resolved, as JSON data
    _versions: dict[str, str] = field(default_factory=dict, repr=False)
    _simulator_digest: str | None = field(default=None, repr=False)  # of the code that was fitted
    _stored_runs: SupportsBytes | Path | None = field(default=None, repr=False)  # the store
    _posterior: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # shuffled draws
    _judgement: Any = field(default=None, repr=False)  # only between a fit and its posterior
    _tables: dict[str, bytes] = field(default_factory=dict, repr=False)  # a model's own files

    @property
    def data(self) -> dict[str, Any]:
        """What was read: rows used, and for a series dt and the unit."""
        return {} if self._observations is None else self._observations.summary

    @property
    def _fitted(self) -> Observations | None:
        """The observations as the checks and plots have them: whole rows only."""
        seen, completed = self._observations, self._diagnostics.completed
        if seen is None or completed is None:
            return None if seen is None else seen.without_gaps()
        return replace(seen, outcomes=completed)

    def _posterior_draws(self, size: int, seed: int) -> dict[str, np.ndarray]:
        """None comes twice until all have come."""
        count = len(next(iter(self._posterior.values())))
        at = np.resize(np.random.default_rng(seed).permutation(count), size)
        return {name: draws[at] for name, draws in self._posterior.items()}

    def sample(self, size: int, seed: int = 0) -> dict[str, np.ndarray]:
        """Draw `size` values of every unknown. Scalars repeat their estimate."""
        from ana_cli.laws.records import draw_from_record

        draws = {name: np.full(size, value.estimate) for name, value in self.parameters.items()}
        return draws if self._law is None else draws | draw_from_record(self._law, size, seed)
