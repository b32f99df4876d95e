"""The one review: run every check on a finished fit, and put what they find into its result."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from torch import Tensor

from ana_cli.checks.comparison import compare_with_data, keep_copies
from ana_cli.checks.game_errors import game_errors
from ana_cli.checks.influence import dominant_units
from ana_cli.checks.law_bands import describe_errors
from ana_cli.checks.likelihood import describe_likelihood, free_parameters
from ana_cli.checks.members import describe_members
from ana_cli.checks.outliers import IMPOSSIBLE, STRETCHED
from ana_cli.checks.population_errors import population_errors, too_many_parameters
from ana_cli.checks.responsiveness import describe_unresponsive
from ana_cli.checks.rivals import second_answer
from ana_cli.checks.scalars import Judgement, equations_of_profile, judge
from ana_cli.checks.states import describe_states
from ana_cli.density.likelihood import Evaluation, Likelihood
from ana_cli.fitting.loop import Training
from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.solved.failures import SEARCH_ADVICE
from ana_cli.fitting.solved.rounds import Rounds
from ana_cli.fitting.solved.score_stages import Progress, ScoreStages
from ana_cli.laws.copula import Copula
from ana_cli.laws.law_errors import LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Start
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.runs.wording import listed
from ana_cli.settings import FitSettings
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.solver import Spent
from ana_cli.sources.source import FAULTS
from ana_cli.summaries.beside_law import equations_beside_law
from ana_cli.summaries.rows import RowSummary
from ana_cli.units import Units

Found = TypeVar("Found")


def review(
    result: Result, training: Training, samples: Tensor, settings: FitSettings, noise: Noise
) -> None:
    def attempt(name: str, check: Callable[[Noise], Found]) -> Found | None:
        """One that cannot run leaves a warning: the estimates are not lost, nor trusted blindly."""
        try:
            return check(noise.at(name))
        except (*FAULTS, Spent) as error:
            result.warnings.append(f"The {name} could not be worked out. {error}")
            return None

    fit, source = _Fit(result, training, samples, settings), training.source
    first = len(result.warnings)
    judged = attempt("intervals", fit.judge_scalars)
    result._judgement = judged if settings.posterior else None
    fit.describe_likelihood(training, noise.at("likelihood"))
    if fit.unknowns.law is not None:
        if not (source.units.is_panel or source.is_paid):
            attempt(
                "check of the law",
                lambda at: describe_unresponsive(result, source, fit.unknowns, samples, at),
            )
        attempt("bands", lambda at: fit.describe_law(judged, at))
    if source.has_steps:
        attempt("states", lambda at: describe_states(result, source, fit.unknowns, at))
    elif source.problem.step is not None:
        result.likelihood_note = "There is no log-likelihood: a budget leaves no runs for a filter."
    attempt("search for a second answer", lambda at: fit.look_further(judged, at))
    is_gross = attempt(
        "fit check", lambda at: compare_with_data(result, source, fit.unknowns, fit.summary, at)
    )
    if result.log_likelihood is None and not source.units.observations.needs_density:
        attempt("copies", lambda at: keep_copies(result, source, fit.unknowns, fit.summary, at))
    dominant = (
        dominant_units(
            judged.errors.influence,
            judged.equations.rows,
            judged.space.problem.unknowns,
            source.units,
        )
        if judged
        else []
    )
    loose = judged.loose if judged else []
    if dominant:  # the same rows, as a rule
        named = (IMPOSSIBLE, STRETCHED)
        result.warnings = [one for one in result.warnings if not one.startswith(named)]
    names = [name for name, one in result.parameters.items() if one.identified is False]
    others = judged.others if judged else []
    if is_gross and (loose or not dominant):
        # At a false optimum, what the data seem to leave open says nothing of the true one.
        idle = f", and there the data say little of {listed(names)}" if loose and names else ""
        advice = "" if SEARCH_ADVICE in result.message else f" {SEARCH_ADVICE}"
        loose = [f"The fit check fails badly at this answer{idle}.{advice}"]
    elif names and result.fit is not None and not result.fit.adequate:
        others = [*others, "As the fit check fails too, this may be a false optimum. Try starts=5."]
    result.warnings[first:first] = dominant + loose + others


class _Fit:
    """Whatever the method, in the forms that the checks take."""

    def __init__(
        self, result: Result, training: Training, samples: Tensor, settings: FitSettings
    ) -> None:
        self._result, self._samples, self._settings = result, samples, settings
        self._source, self.unknowns, trainer = training.source, training.answer, training.trainer
        self._errors: LawErrors | None = getattr(trainer, "errors", None)
        self._density: tuple[Likelihood, Evaluation] | None = None
        self._stages: ScoreStages | None = None
        self._state: Progress | None = None
        if isinstance(trainer, Rounds) and isinstance(trainer.stages, ScoreStages):
            self._stages, self._state = trainer.stages, trainer.now
        elif self.unknowns.law is None:  # the alternating method is judged by the score
            summary = RowSummary(self._source, settings.solved.simulations, training.noise)
            point = self.unknowns.scalars
            self._stages = ScoreStages(summary, load_loss(settings.loss), training.noise)
            self._state = Progress(point, summary.holding(point, None, list(range(len(point)))))
        self.summary = self._stages.summary if self._stages else None

    def judge_scalars(self, noise: Noise) -> Judgement | None:
        source, scalars, errors = self._source, self.unknowns.scalars, self._errors
        if self._stages and self._state:
            summary, (last, calibration) = self._stages.summary, self._stages.solved(self._state)
            point = summary.space.rounded(self._state.point)
            relaxed = last.point if source.integers else point  # a whole value is a kink
            equations = summary.equations(last, calibration, relaxed, noise.at("equations"))
            return judge(self._result, source, summary.space, point, equations)
        if not len(scalars):
            return None
        if errors is not None and errors.of_scalars is not None and errors.flat is not None:
            equations = equations_of_profile(
                source, self.unknowns, errors.of_scalars, errors.flat, noise
            )
        else:
            limit = self._settings.solved.simulations
            equations = equations_beside_law(source, self.unknowns, limit, noise.at("equations"))
        return judge(self._result, source, source, scalars, equations)

    def describe_likelihood(self, training: Training, noise: Noise) -> None:
        result, source, seen = self._result, self._source, self._source.units.observations
        result.free_parameters = free_parameters(self.unknowns)
        self._density = describe_likelihood(result, training, noise)
        if seen.has_gaps or seen.censored is not None:  # the later checks need whole rows
            if result._diagnostics.completed is None:
                result._diagnostics.completed = to_numpy(source.units.observed)
            whole = replace(seen, outcomes=result._diagnostics.completed, censored=None)
            source.units = Units(whole, source.device, source.units.has_law)

    def describe_law(self, judged: Judgement | None, noise: Noise) -> None:
        result, source, errors, law = self._result, self._source, self._errors, self.unknowns.law
        posteriors = None
        if self.summary and self._state:
            assert isinstance(law, Mixture)
            point, population = self._state.point, self.summary.population
            result.warnings += too_many_parameters(self.unknowns.parameters, source.units.count)
            own = self.summary.own_parameters(point, self._state.calibration)
            posteriors = own.under(law) if own else None
            if own is not None and own.fitted is not None and source.units.is_panel:
                result._diagnostics.group_fits = to_numpy(own.fitted)
            if judged is not None:
                errors = population_errors(
                    population, point, law, own, judged.errors, self._samples, noise
                )
        elif errors is None and not isinstance(law, Copula):
            errors = game_errors(source, self.unknowns, self._samples, noise)
        if errors is not None:
            describe_errors(result, source, errors, self._samples)
        if posteriors is None and self._density is not None:
            means, covariances = self._density[0].posterior(self._density[1])
            posteriors = 0 * means[None, :, 0], means[None], covariances[None]
        if posteriors is not None and len(posteriors[0][0]) == source.units.count:
            mean = self._samples[:, len(self.unknowns.scalars) :].mean(dim=0)
            describe_members(result, source, posteriors, errors, mean)

    def look_further(self, judged: Judgement | None, noise: Noise) -> None:
        source, state = self._source, self._state
        if not (source.integers or (judged and judged.errors.flat)):
            start = Start.of(self._samples, len(self.unknowns.scalars))
            solved = (
                (self.summary, state) if self.summary and state and not source.is_paid else None
            )
            self._result.warnings += second_answer(self._result, source, start, noise, solved)
