"""The few combinations of design, unknown, backend and setting that cannot work.

Everything else does. The manual prints this table.
"""

from dataclasses import dataclass

from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import FitSettings

LAW, SCALARS_ONLY, OPEN_LAW = "a distribution", "scalars alone", "a distribution without two bounds"
ONE_PATH, PANEL = "one trajectory", "trajectories, or groups with a law"
PAID, OWN_RANDOMNESS = "a black box or a budget", "a black box or a budget, if the runs are random"
ALTERNATING = "method=alternating"
ENTROPY = "entropy"
BOOTSTRAP = "bootstrap"
REPLICATE = "replicate"
SIMULATIONS, CUDA, COVARIANCE = "solved.simulations", "device=cuda", "problem.covariance"
SEVERAL, DIAGONAL = "solved.components above 1", "problem.covariance=diagonal"
SUMMARIES, POSTERIOR = "problem.summaries", "a prior or a posterior"


@dataclass(frozen=True)
class Refusal:
    asked: str
    beside: str
    why: str  # and the way out


_FAR_MORE = (
    "{} needs far more runs than a simulator with its own randomness is given. Leave it out, or "
    "make the solver deterministic and put the noise in problem.observe."
)
REFUSALS = (
    Refusal(
        LAW,
        ONE_PATH,
        "One trajectory holds one draw of a distribution, which shows no law. Name several "
        "trajectories with problem.group, or use problem.scalars.",
    ),
    Refusal(
        REPLICATE, ONE_PATH, "replicate resamples independent units, and one trajectory is one."
    ),
    Refusal(ALTERNATING, PANEL, "method=alternating plays on single rows. Use method=solved."),
    Refusal(ENTROPY, PANEL, "entropy is for a law of rows. Leave it out."),
    Refusal(
        ENTROPY,
        SCALARS_ONLY,
        "entropy widens a distribution, but every unknown is a scalar. Remove it.",
    ),
    Refusal(
        ENTROPY,
        OPEN_LAW,
        "entropy picks the widest law that fits, and without limits there may be none. Bound each "
        "distribution on both sides, with problem.bounds.",
    ),
    Refusal(
        BOOTSTRAP,
        SCALARS_ONLY,
        "bootstrap adds bands to a distribution, but every unknown is a scalar, and scalars get "
        "intervals without it. To resample all the same, sweep: -m replicate='range(41)'.",
    ),
    Refusal(
        COVARIANCE,
        SCALARS_ONLY,
        "problem.covariance is for a law, and there is none. Leave it out.",
    ),
    Refusal(
        SEVERAL,
        DIAGONAL,
        "With problem.covariance=diagonal, each entry gets its own number of components. Set "
        "solved.components=1 for normal laws, or leave it out.",
    ),
    Refusal(
        DIAGONAL,
        ALTERNATING,
        "A network generator has no independent entries. Leave out problem.covariance, or use "
        "method=solved.",
    ),
    Refusal(
        DIAGONAL,
        ENTROPY,
        "entropy needs a law that is free to widen. Leave out problem.covariance.",
    ),
    Refusal(
        SUMMARIES,
        LAW,
        "problem.summaries is for scalars. With problem.distributions, each group is summarised "
        "by its own parameters. Leave it out.",
    ),
    *(
        Refusal(asked, POSTERIOR, f"A posterior has a sampler of its own. Leave out {asked}.")
        for asked in (ALTERNATING, REPLICATE, CUDA)
    ),
    Refusal(CUDA, PAID, "A black box, or a fit with a budget, runs on device=cpu."),
    *(
        Refusal(asked, OWN_RANDOMNESS, _FAR_MORE.format(asked))
        for asked in (ALTERNATING, ENTROPY, BOOTSTRAP, SIMULATIONS)
    ),
)


def check_support(
    problem: Problem, observations: Observations, settings: FitSettings, *further: str
) -> None:
    has_law, is_grouped = bool(problem.distributions), observations.groups is not None
    holds = {
        LAW: has_law,
        SCALARS_ONLY: not has_law,
        OPEN_LAW: any(None in problem.bounds.get(name, [None]) for name in problem.distributions),
        ONE_PATH: observations.is_trajectory and not is_grouped,
        PANEL: observations.is_trajectory or (is_grouped and has_law),
        ALTERNATING: settings.method == "alternating",
        ENTROPY: settings.entropy > 0,
        BOOTSTRAP: settings.bootstrap > 0,
        REPLICATE: settings.replicate > 0,
        SIMULATIONS: settings.solved.simulations is not None,
        CUDA: settings.device == "cuda",
        COVARIANCE: problem.covariance is not None,
        DIAGONAL: problem.covariance == "diagonal" and len(problem.distributions) > 1,
        SUMMARIES: problem.summaries is not None,
        POSTERIOR: settings.posterior,
        SEVERAL: (settings.solved.components or 1) > 1,
    }
    present = {*filter(holds.get, holds), *further}
    for refusal in REFUSALS:
        if {refusal.asked, refusal.beside} <= present:
            raise InputError(refusal.why)
    if settings.bootstrap == 1:
        raise InputError("One replicate makes no band. Set bootstrap to 2 or more; 20 is usual.")
