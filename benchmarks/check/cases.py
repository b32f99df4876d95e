"""Each case takes a seed and gives a fit to time, and the error of its result.

An error is in units in which about 1 is a good answer's worst: standard errors from the exact MLE,
or a distance from the true law over that of the hidden draws.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import ana_cli
from benchmarks import fits, measures
from benchmarks.cases import noisy_laws
from benchmarks.gauntlet import black_boxes, series, subjects
from benchmarks.gauntlet.case import POSITIVE, Case
from benchmarks.gauntlet.catalogue import CASES as GAUNTLET

DRAWS = 20_000


@dataclass(frozen=True)
class Job:
    fit: Callable[[], ana_cli.Result]
    error: Callable[[ana_cli.Result], float]


def scalars(case: Case, seed: int) -> Job:
    def error(result):
        found, errors = np.array(
            [[x.estimate, x.stderr] for x in result.parameters.values()], float
        ).T
        values, exact = case.reference()
        return measures.largest(
            (case.canonical(found) - values) / (errors if exact is None else exact)
        )

    return Job(partial(case.fit, seed), error)


def of_gauntlet(name: str, seed: int) -> Job:
    return scalars(GAUNTLET[name](), seed)


def synthetic(make: Callable[[int], Case], seed: int, **changes) -> Job:
    case = make(seed)
    return scalars(replace(case, arguments=case.arguments | changes), seed)


def study(make: Callable[[], Case], seed: int) -> Job:
    case = make()

    def error(result):
        laws, (values, errors) = result.distributions.values(), case.reference()
        found = [
            result.parameters["noise"].estimate,
            *(x.mean for x in laws),
            *(x.std for x in laws),
        ]
        return measures.largest((found - values) / errors)

    return Job(partial(case.fit, seed), error)


def two_kinds(seed: int) -> Job:
    rng = np.random.default_rng(seed)

    def mixture(share, means, spreads):
        kinds = (rng.random(DRAWS) > share).astype(int)
        return rng.normal(means[kinds], spreads[kinds])

    case, (shares, means, spreads) = subjects.two_kinds(seed), subjects.KINDS
    truth, best = mixture(shares[0], means, spreads), case.reference()[0]
    exact = mixture(best[0], best[1:3], best[3:5])
    return Job(partial(case.fit, seed), partial(_over_floor, exact[None], truth[None]))


def built_in(overrides: str, seed: int) -> Job:
    made = fits.made(fits.seeded(overrides, seed))

    def error(result):
        if made.problem.distributions:
            return _of_hidden_law(made, result)
        distance = partial(measures.distance_from_mle, result.parameters, result.reference)
        return measures.largest([*map(distance, result.parameters)])

    return Job(lambda: fits.fit(fits.seeded(overrides, seed)).result, error)


def through_noise(name: str, seed: int) -> Job:
    family, rng = noisy_laws.FAMILIES[name], np.random.default_rng(seed)
    levels = (np.arange(DRAWS) + 0.5) / DRAWS
    true = family.quantiles(family.truth, levels)
    noise = true.std()
    data = family.quantiles(family.truth, rng.random(2000)) + noise * rng.normal(size=2000)
    best = family.quantiles(family.maximum_likelihood(data, noise), levels)

    def simulate(w, theta):
        return theta["mu"] + noise * w[:, 0]

    fit = _fit(simulate, data, seed, noise_dim=1, distributions=["mu"])
    return Job(fit, partial(_over_floor, best[None], true[None]))


def poisson_solver(name: str, seed: int, **unknowns) -> Job:
    made = fits.made(fits.seeded(f"problem={name}", seed))
    arguments = {"backend": "blackbox", "distributions": ["mu"], "budget": 300} | unknowns
    fit = _fit(black_boxes.poisson_solver, made.observations.outcomes, seed, **arguments)
    return Job(fit, partial(_of_hidden_law, made))


def random_intercepts(seed: int, **arguments) -> Job:
    """Against the analysis of variance."""
    rng, labels = np.random.default_rng(seed), np.arange(30).repeat(4)
    table = rng.normal(3, 1, (30, 1)) + 0.5 * rng.normal(size=(30, 4))
    noise, between = table.var(axis=1, ddof=1).mean() ** 0.5, table.mean(axis=1).std()

    def error(result):
        law, spread = result.distributions["a"], (between**2 - noise**2 / 4) ** 0.5
        gaps = [result.parameters["b"].estimate - noise, law.mean - table.mean(), law.std - spread]
        return measures.largest(
            gaps / (np.array([noise, between, between]) / np.sqrt([180, 30, 60]))
        )

    unknowns = {"distributions": ["a"], "scalars": ["b"], "bounds": {"b": POSITIVE}}
    return Job(_fit(_gaussian, table.ravel(), seed, group=labels, **unknowns, **arguments), error)


def counts_with_a_law(seed: int) -> Job:
    rng = np.random.default_rng(seed)
    hidden, true = (np.exp(rng.choice([1, 3], n) + 0.2 * rng.normal(size=n)) for n in (300, DRAWS))
    arguments = {"backend": "blackbox", "distributions": ["rate"], "bounds": {"rate": POSITIVE}}
    counts = rng.poisson(hidden[:, None], (300, 3))
    fit = _fit(lambda theta, rng: rng.poisson(theta["rate"], 3), counts, seed, **arguments)
    return Job(fit, partial(_over_floor, hidden[None], true[None]))


def black_box_path(seed: int) -> Job:
    case = series.noisy_autoregression(seed, 300)

    def simulate(theta, rng):
        from scipy.signal import lfilter

        shocks = theta["shock"] * rng.normal(size=300)
        shocks[0] /= (1 - theta["memory"] ** 2) ** 0.5
        return lfilter([1], [1, -theta["memory"]], shocks) + theta["noise"] * rng.normal(size=300)

    arguments = case.arguments | {"backend": "blackbox", "noise_dim": None}
    return scalars(replace(case, simulate=simulate, arguments=arguments), seed)


def command(seed: int) -> Job:
    """An outside program for the curve of Michaelis and Menten."""
    case = GAUNTLET["Michaelis-Menten, Puromycin"]()
    top, half, noise = case.arguments["scalars"]
    program = [sys.executable, "-S", Path(__file__).with_name("saturation.py"), top, half]
    arguments = {"observe": lambda x, w, theta: x + theta[noise] * w[:, 0], "budget": 200}
    arguments["backend"] = "blackbox"
    return scalars(replace(case, simulate=program, arguments=case.arguments | arguments), seed)


def _gaussian(theta, rng):
    return theta["a"] + theta["b"] * rng.normal()


def _fit(simulate, data, seed, **arguments):
    return partial(ana_cli.fit, simulate, data, seed=seed, progress=False, **arguments)


def _of_hidden_law(made, result) -> float:
    names = made.problem.distributions
    sides = made.hidden, made.draw_truth(DRAWS)
    distance = measures.windowed_wasserstein if names == ("mu",) else measures.wasserstein
    return _over_floor(*([side[name] for name in names] for side in sides), result, distance)


def _over_floor(best, true, result, distance=measures.wasserstein) -> float:
    """Of the marginals that are not called undetermined."""
    draws, laws = result.sample(DRAWS), result.distributions
    kept = [j for j, law in enumerate(laws.values()) if law.determined is not False]
    sides = [draws[name] for name in laws], best
    ours, floor = (np.mean([distance(side[j], true[j]) for j in kept]) for side in sides)
    return float(ours / floor)


_ROWS = (
    "probit, mroz",
    "Tobit, mroz",
    "logit, spector",
    "negative binomial, bioChemists",
    "least squares, Boston",
    "least squares, 50 coefficients",
    "Michaelis-Menten, Puromycin",
    "logistic growth, USPop",
    "gamma regression, airquality",
    "Student regression, Capm",
    "sine of unknown frequency",
    "mixture of two lines",
    "GEV, portpirie",
    "mixture, faithful eruptions",
    "mixture of three, galaxies",
    "g-and-k",
    "Merton",
)
CASES: dict[str, Callable[[int], Job]] = {
    **{f"rows: {name}": partial(of_gauntlet, name) for name in _ROWS},
    "series: CIR": partial(built_in, "problem=cir"),
    "path: AR(1) through noise": partial(synthetic, series.noisy_autoregression),
    "path: GARCH": partial(synthetic, series.garch),
    "path: stochastic volatility": partial(synthetic, series.volatility),
    "path: Ricker, from the truth": partial(synthetic, series.ricker),
    "path: SIR, from the truth": partial(synthetic, series.outbreak),
    "groups: sleepstudy": partial(study, subjects.sleep_study),
    "groups: Theoph": partial(study, subjects.theophylline),
    "groups: Phenobarb, as paths": partial(study, subjects.phenobarbital),
    "groups: two kinds": two_kinds,
    "law: poisson, with a scalar": partial(built_in, "problem=poisson"),
    "law: bimodal": partial(built_in, "problem=bimodal"),
    "law: arcsine": partial(built_in, "problem=bimodal law=arcsine"),
    "law: Cauchy": partial(built_in, "problem=bimodal law=cauchy"),
    "law: rare mode": partial(built_in, "problem=bimodal law=rare_mode"),
    "law: gamma through noise": partial(through_noise, "gamma"),
    "law: 2-D Gaussian": partial(built_in, "problem=poisson law=gaussian_2d"),
    "law: Dirichlet": partial(built_in, "problem=poisson law=dirichlet_123"),
    "field: 20 modes": partial(built_in, "problem=field"),
    "field: 20 modes through noise": partial(built_in, "problem=field problem.values.noise=0.001"),
    "solver: bimodal": partial(poisson_solver, "bimodal", values={"sigma": 0.1}),
    "solver: bimodal, in 80 runs": partial(
        poisson_solver, "bimodal", values={"sigma": 0.1}, budget=80
    ),
    "solver: poisson": partial(
        poisson_solver, "poisson", scalars=["sigma"], bounds={"sigma": POSITIVE}
    ),
    "solver: a command": command,
    "black box: birth and death": partial(synthetic, black_boxes.birth_death),
    "black box: zero-inflated": partial(synthetic, black_boxes.zero_inflated),
    "black box: g-and-k": partial(synthetic, black_boxes.g_and_k),
    "black box: on two workers": partial(synthetic, black_boxes.birth_death, workers=2),
    "black box: a path": black_box_path,
    "black box: groups": partial(random_intercepts, backend="blackbox"),
    "black box: a law of counts": counts_with_a_law,
}
