"""Cases whose outcome is a choice, a count or a censored value, given covariates."""

from functools import partial

import numpy as np
import statsmodels.api as sm
import torch
from scipy import special, stats

from benchmarks.gauntlet.case import (
    CORRELATION,
    POSITIVE,
    SHARE,
    Case,
    exact_mle,
    least_squares,
    table,
    with_intercept,
)
from benchmarks.gauntlet.regressions import index, regression

MROZ = "nwifeinc educ exper expersq age kidslt6 kidsge6"
MOST_EVENTS = 200


def _binary(y: np.ndarray, x: np.ndarray, link: str) -> Case:
    def simulate(w, theta, x):
        shock = w[:, 0] if link == "probit" else torch.special.ndtr(w[:, 0]).logit()
        return (index(theta, x) + shock > 0).double()

    law = stats.norm if link == "probit" else stats.logistic
    near = least_squares(x, 3 * y - 1.5)
    reference = partial(exact_mle, lambda t: law.logcdf((2 * y - 1) * (x @ t)), near)
    return regression(simulate, y, x, reference)


def labour_force(link: str) -> Case:
    frame = table("wooldridge/mroz")
    return _binary(frame["inlf"].to_numpy(float), with_intercept(frame, MROZ), link)


def grades() -> Case:
    frame = sm.datasets.spector.load_pandas().data
    return _binary(frame["GRADE"].to_numpy(), with_intercept(frame, "GPA TUCE PSI"), "logit")


def tobit() -> Case:
    frame = table("wooldridge/mroz")
    y, x = frame["hours"].to_numpy(float), with_intercept(frame, MROZ)

    def simulate(w, theta, x):
        return (index(theta, x) + theta["sigma"] * w[:, 0]).clamp(min=0)

    def log_densities(t):
        law = stats.norm(x @ t[:-1], t[-1])
        return np.where(y > 0, law.logpdf(y), law.logcdf(0))

    reference = partial(exact_mle, log_densities, [*least_squares(x, y), 1000])
    return regression(simulate, y, x, reference, bounds={"sigma": POSITIVE})


def count(w: torch.Tensor, of_zero: torch.Tensor, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Inverts the distribution function of a law with P(k) = P(k - 1) (a + b / k)."""
    left, chance, events = torch.special.ndtr(w) - of_zero, of_zero, torch.zeros_like(w)
    for k in range(1, MOST_EVENTS):
        more = left > 0
        if not more.any():
            break
        chance = chance * (a + b / k)
        left, events = left - chance, events + more
    return events


def articles(law: str) -> Case:
    frame = table("pscl/bioChemists")
    frame = frame.assign(fem=frame["fem"] == "Women", mar=frame["mar"] == "Married")
    y, x = frame["art"].to_numpy(float), with_intercept(frame, "fem mar kid5 phd ment")
    near = list(least_squares(x, np.log(y + 0.5)))

    def poisson(w, theta, x):
        mean = index(theta, x).exp()
        return count(w[:, 0], (-mean).exp(), 0 * mean, mean)

    def negative_binomial(w, theta, x):
        mean, size = index(theta, x).exp(), theta["size"]
        a = mean / (mean + size)
        return count(w[:, 0], (1 - a) ** size, a, a * (size - 1))

    def inflated(w, theta, x):
        return poisson(w, theta, x) * (torch.special.ndtr(w[:, 1]) > theta["idle"])

    def of_poisson(t):
        return stats.poisson.logpmf(y, np.exp(x @ t))

    def of_negative_binomial(t):
        return stats.nbinom.logpmf(y, t[-1], t[-1] / (t[-1] + np.exp(x @ t[:-1])))

    def of_inflated(t):
        return np.log(t[-1] * (y == 0) + (1 - t[-1]) * np.exp(of_poisson(t[:-1])))

    if law == "poisson":
        return regression(poisson, y, x, partial(exact_mle, of_poisson, near))
    if law == "inflated":
        reference = partial(exact_mle, of_inflated, [*near, 0.1])
        return regression(inflated, y, x, reference, bounds={"idle": SHARE}, noise_dim=2)
    reference = partial(exact_mle, of_negative_binomial, [*near, 2])
    return regression(negative_binomial, y, x, reference, bounds={"size": POSITIVE})


def ordered_probit() -> Case:
    frame = table("AER/Affairs")
    y, x = frame["rating"].to_numpy(int), with_intercept(frame, "age yearsmarried education")

    def simulate(w, theta, x):
        latent = index(theta, x) + w[:, 0]
        return 1 + (latent > 0) + (latent[:, None] > theta["gaps"].cumsum(1)).sum(1)

    def log_densities(t):
        cuts, mean = np.array([-np.inf, 0, *np.cumsum(t[-3:]), np.inf]), x @ t[:-3]
        return np.log(special.ndtr(cuts[y] - mean) - special.ndtr(cuts[y - 1] - mean))

    reference = partial(exact_mle, log_densities, [*least_squares(x, y - 2.0), 0.8, 0.6, 0.8])
    shapes = {"beta": 4, "gaps": 3}
    return regression(simulate, y, x, reference, bounds={"gaps": POSITIVE}, shapes=shapes)


def recidivism() -> Case:
    """Weibull times, each cut off at the end of its own follow-up."""
    frame = table("wooldridge/recid")
    x, end = with_intercept(frame, "priors tserved age alcohol"), frame["follow"].to_numpy(float)
    y = np.minimum(frame["durat"].to_numpy(float), end)

    def simulate(w, theta, context):
        waiting = (-torch.special.log_ndtr(-w[:, 0])) ** (1 / theta["shape"])
        return torch.minimum(index(theta, context[:, :-1]).exp() * waiting, context[:, -1])

    def log_densities(t):
        law = stats.weibull_min(t[-1], scale=np.exp(x @ t[:-1]))
        return np.where(y < end, law.logpdf(y), law.logsf(y))

    reference = partial(exact_mle, log_densities, [*least_squares(x, np.log(y) + 1), 0.8])
    settings = {"bounds": {"shape": POSITIVE}, "context": np.column_stack([x, end])}
    return regression(simulate, y, x, reference, **settings)


def selection() -> Case:
    """Heckman's model: a wage is seen only for those who work."""
    rng = np.random.default_rng(1000)
    x = np.column_stack([np.ones(800), rng.normal(12, 2, 800), rng.poisson(1, 800)])

    def simulate(w, theta, x):
        works = (theta["choice"] * x).sum(1) + w[:, 0] > 0
        shock = theta["rho"] * w[:, 0] + np.sqrt(1 - theta["rho"] ** 2) * w[:, 1]
        wage = (theta["wage"] * x[:, :2]).sum(1) + theta["sigma"] * shock
        return np.column_stack([works, np.where(works, wage, 0)])

    truth = {"choice": np.array([-1, 0.15, -0.5]), "wage": np.array([0.5, 0.1])}
    truth |= {"sigma": 0.5, "rho": 0.5}
    data = simulate(rng.normal(size=(800, 2)), truth, x)

    def log_densities(t):
        choice, z = x @ t[:3], (data[:, 1] - x[:, :2] @ t[3:5]) / t[5]
        works = special.log_ndtr((choice + t[6] * z) / np.sqrt(1 - t[6] ** 2))
        seen = works + stats.norm.logpdf(z) - np.log(t[5])
        return np.where(data[:, 0] > 0, seen, special.log_ndtr(-choice))

    arguments = {
        "noise_dim": 2,
        "scalars": list(truth),
        "shapes": {"choice": 3, "wage": 2},
        "bounds": {"sigma": POSITIVE, "rho": CORRELATION},
        "context": x,
        "backend": "numpy",
    }
    reference = partial(exact_mle, log_densities, np.hstack(list(truth.values())))
    return Case(simulate, data, arguments, reference)


def birth_weights() -> Case:
    """Few rows, and covariates that are rarely other than zero."""
    frame = table("MASS/birthwt")
    x = with_intercept(frame, "age lwt smoke ptl ht ui")
    return _binary(frame["low"].to_numpy(float), x, "probit")


def defaults() -> Case:
    """An event in one row of thirty."""
    frame = table("ISLR/Default").iloc[:4000]
    y = (frame["default"] == "Yes").to_numpy(float)
    return _binary(y, with_intercept(frame, "balance income"), "logit")


def three_choices() -> Case:
    frame = table("carData/Womenlf")
    y = frame["partic"].map({"not.work": 0, "parttime": 1, "fulltime": 2}).to_numpy(int)
    x = with_intercept(frame.assign(children=frame["children"] == "present"), "hincome children")

    def simulate(w, theta, x):
        worth = [0 * x[:, 0], (theta["part"] * x).sum(1), (theta["full"] * x).sum(1)]
        return (torch.stack(worth, dim=1) - (-torch.special.log_ndtr(w)).log()).argmax(1)

    def log_densities(t):
        worth = np.column_stack([0 * y, x @ t[:3], x @ t[3:]])
        return special.log_softmax(worth, axis=1)[np.arange(len(y)), y]

    arguments = {"noise_dim": 3, "scalars": ["part", "full"], "shapes": {"part": 3, "full": 3}}
    reference = partial(exact_mle, log_densities, [-1, 0.01, 0.1, 2, -0.1, -2])
    return Case(simulate, y, arguments | {"context": x}, reference)
