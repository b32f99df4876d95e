"""How often the fit check rejects a true model, and a wrong one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ana_cli.commands.config import compose_settings
from ana_cli.models.truth import given_values
from ana_cli.observations import Observations
from benchmarks.fits import Record, fit, synthetic
from benchmarks.runner import Runner
from benchmarks.tables import Table

TRUE_MODELS = {"cir": 200, "option": 200, "poisson": 40, "bimodal": 40}  # with their data sets
WRONG_DATA_SETS = 20
MOST_FALSE_ALARMS, LEAST_POWER = 0.10, 0.90
JUMP_CHANCE, JUMP_SPREAD = 0.01, 0.15  # for each step; of the log of the rate
WRONG_SIGMA = 0.12


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "The fit check",
        f"At the 5% level. With jumps, {JUMP_CHANCE:.0%} of the steps also move the rate by a "
        f"log-normal factor of spread {JUMP_SPREAD}.",
        ["Model", "Data sets", "Rejected"],
    )
    target = f"at most {MOST_FALSE_ALARMS:.0%} if true, at least {LEAST_POWER:.0%} if wrong"
    for problem, count in TRUE_MODELS.items():
        records = runner.over_seeds(f"problem={problem}", count)
        alarms = float(np.mean([r.fit is None or not r.fit.adequate for r in records]))
        met = alarms <= MOST_FALSE_ALARMS
        table.add(problem, len(records), f"{alarms:.1%}", target=target, met=met)
    for label, problem, judge in (
        ("cir, on data with jumps", "cir", _fit_jumps),
        (f"bimodal, told that sigma is {WRONG_SIGMA}", "bimodal", _fit_wrong_sigma),
    ):
        records = runner.over_seeds(f"problem={problem}", WRONG_DATA_SETS, judge)
        power = float(np.mean([r.fit is not None and not r.fit.adequate for r in records]))
        table.add(label, len(records), f"{power:.1%}", target=target, met=power >= LEAST_POWER)
    yield table


def path_with_jumps(overrides: Sequence[str]) -> Observations:
    """The synthetic CIR path of these settings, drawn afresh with a jump after some steps."""
    settings, plain = compose_settings(list(overrides)), synthetic(overrides)
    assert plain.context is not None and plain.dt is not None
    values = given_values(settings.problem)
    kappa, tau, sigma = values["kappa"], values["tau"], values["sigma"]
    decay = np.exp(-kappa * plain.dt[0])
    scale, freedom = sigma**2 * (1 - decay) / (4 * kappa), 4 * kappa * tau / sigma**2
    rng = np.random.default_rng([settings.data.seed, 1])
    jumps = rng.normal(0, JUMP_SPREAD, len(plain)) * (rng.random(len(plain)) < JUMP_CHANCE)
    rates = [plain.context[0, 0]]
    for factor in np.exp(jumps):
        rates.append(factor * scale * rng.noncentral_chisquare(freedom, rates[-1] * decay / scale))
    path = np.array(rates)[:, None]
    return replace(plain, context=path[:-1], outcomes=path[1:], summary={})


def _fit_jumps(overrides: Sequence[str]) -> Record:
    return fit(overrides, observations=path_with_jumps(overrides)).record(jump_chance=JUMP_CHANCE)


def _fit_wrong_sigma(overrides: Sequence[str]) -> Record:
    rows = replace(synthetic(overrides), summary={})
    return fit([*overrides, f"problem.values.sigma={WRONG_SIGMA}"], observations=rows).record()
