"""Every case by name. Building one reads its data."""

from collections.abc import Callable
from functools import partial

from benchmarks.gauntlet import jumps, regressions, samples
from benchmarks.gauntlet.case import Case

CASES: dict[str, Callable[[], Case]] = {
    "probit, mroz": partial(jumps.labour_force, "probit"),
    "logit, mroz": partial(jumps.labour_force, "logit"),
    "Tobit, mroz": jumps.tobit,
    "logit, spector": jumps.grades,
    "probit, birthwt": jumps.birth_weights,
    "logit, Default": jumps.defaults,
    "multinomial logit, Womenlf": jumps.three_choices,
    "Poisson, bioChemists": partial(jumps.articles, "poisson"),
    "negative binomial, bioChemists": partial(jumps.articles, "negative binomial"),
    "zero-inflated Poisson, bioChemists": partial(jumps.articles, "inflated"),
    "ordered probit, Affairs": jumps.ordered_probit,
    "censored Weibull, recid": jumps.recidivism,
    "Heckman selection": jumps.selection,
    "least squares, Boston": regressions.house_prices,
    "least squares, wage1": regressions.wages,
    "least squares, 20 coefficients": partial(regressions.many_coefficients, 20),
    "least squares, 50 coefficients": partial(regressions.many_coefficients, 50),
    "AR(2), LakeHuron": regressions.lake_level,
    "Michaelis-Menten, Puromycin": regressions.enzyme,
    "logistic growth, USPop": regressions.population,
    "gamma regression, airquality": regressions.gamma_regression,
    "Student regression, Capm": regressions.student_regression,
    "log-normal regression, ceosal1": regressions.salaries,
    "stochastic frontier": regressions.frontier,
    "sine of unknown frequency": regressions.wave,
    "mixture of two lines": regressions.two_lines,
    "GEV, portpirie": samples.sea_levels,
    "generalised Pareto, rain": samples.rainfall,
    "log-normal, rivers": samples.rivers,
    "mixture, faithful eruptions": partial(samples.geyser, "eruptions"),
    "mixture, faithful waiting": partial(samples.geyser, "waiting"),
    "mixture, faithful in two columns": samples.geyser_pairs,
    "mixture of three, galaxies": samples.galaxies,
    "g-and-k": samples.g_and_k,
    "Merton": samples.merton,
    "Roy": samples.roy,
}
