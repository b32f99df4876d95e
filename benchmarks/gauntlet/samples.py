"""Cases without covariates: every row has the same law."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy import special, stats

from benchmarks.gauntlet.case import CORRELATION, POSITIVE, SHARE, Case, exact_mle, table
from examples.make_data import load_truth
from examples.merton.model import simulate as simulate_merton


def sample(
    simulate: Callable, data: np.ndarray, log_densities: Callable, near: dict, **settings: object
) -> Case:
    """`near` is where the search for the exact MLE begins: for synthetic data, the truth."""
    values = np.hstack(list(near.values()))
    reference = partial(exact_mle, log_densities, values)
    canonical = settings.pop("canonical", lambda values: values)
    arguments = {"noise_dim": 1, "scalars": list(near)} | settings
    return Case(simulate, data, arguments, reference, canonical, log_densities, values)


def _drawn(simulate: Callable, truth: dict, size: int, noise_dim: int, seed: int) -> np.ndarray:
    w = torch.tensor(np.random.default_rng(seed).normal(size=(size, noise_dim)))
    return simulate(w, {name: w.new_full((size,), at) for name, at in truth.items()}).numpy()


def sea_levels(size: int | None = None, seed: int = 0) -> Case:
    """The real ones, or `size` draws from their fitted law."""

    def simulate(w, theta):
        exponential = -torch.special.log_ndtr(w[:, 0])
        return theta["mu"] + theta["sigma"] * (exponential ** -theta["xi"] - 1) / theta["xi"]

    def log_densities(t):
        return stats.genextreme.logpdf(y, -t[2], t[0], t[1])

    near = {"mu": 3.87, "sigma": 0.2, "xi": -0.05}
    if size is None:
        y = table("texmex/portpirie")["SeaLevel"].to_numpy()
    else:
        y = _drawn(simulate, near, size, 1, seed)
    return sample(simulate, y, log_densities, near, bounds={"sigma": POSITIVE})


def lifetimes(size: int, seed: int) -> Case:
    def simulate(w, theta):
        return theta["scale"] * (-torch.special.log_ndtr(w[:, 0])) ** (1 / theta["shape"])

    def log_densities(t):
        return np.log(t[0] / t[1]) + (t[0] - 1) * np.log(y / t[1]) - (y / t[1]) ** t[0]

    truth = {"shape": 1.5, "scale": 1000.0}
    y = _drawn(simulate, truth, size, 1, seed)
    return sample(simulate, y, log_densities, truth, bounds=dict.fromkeys(truth, POSITIVE))


def geyser(column: str) -> Case:
    y = table("datasets/faithful")[column].to_numpy(float)

    def simulate(w, theta):
        first = torch.special.ndtr(w[:, 0]) < theta["share"]
        both = theta["mean"] + theta["std"] * w[:, 1:]
        return torch.where(first, both[:, 0], both[:, 1])

    def log_densities(t):
        return np.log(stats.norm.pdf(y[:, None], t[1:3], t[3:]) @ [t[0], 1 - t[0]])

    def canonical(t):
        return t if t[1] < t[2] else np.array([1 - t[0], t[2], t[1], t[4], t[3]])

    near = {"share": 0.36, "mean": np.quantile(y, [0.18, 0.68]), "std": [y.std() / 3] * 2}
    settings = {"shapes": {"mean": 2, "std": 2}, "bounds": {"share": SHARE, "std": POSITIVE}}
    return sample(simulate, y, log_densities, near, noise_dim=2, canonical=canonical, **settings)


def geyser_pairs() -> Case:
    y = table("datasets/faithful")[["eruptions", "waiting"]].to_numpy(float)

    def simulate(w, theta):
        def component(k):
            rho = theta[f"rho{k}"]
            z = torch.stack([w[:, 1], rho * w[:, 1] + (1 - rho**2).sqrt() * w[:, 2]], dim=1)
            return theta[f"mean{k}"] + theta[f"std{k}"] * z

        first = torch.special.ndtr(w[:, 0]) < theta["share"]
        return torch.where(first[:, None], component(1), component(2))

    def density(t):
        z = (y - t[:2]) / t[2:4]
        root = np.sqrt(1 - t[4] ** 2)
        return stats.norm.pdf(z[:, 0]) * stats.norm.pdf(z[:, 1], t[4] * z[:, 0], root) / t[2] / t[3]

    def log_densities(t):
        return np.log(t[0] * density(t[1:6]) + (1 - t[0]) * density(t[6:]))

    def canonical(t):
        return t if t[1] < t[6] else np.array([1 - t[0], *t[6:], *t[1:6]])

    near = {"share": 0.36, "mean1": [2, 54], "std1": [0.3, 6], "rho1": 0.3}
    near |= {"mean2": [4.3, 80], "std2": [0.4, 6], "rho2": 0.4}
    bounds = {"share": SHARE, "std1": POSITIVE, "std2": POSITIVE}
    bounds |= {"rho1": CORRELATION, "rho2": CORRELATION}
    settings = {"shapes": dict.fromkeys(["mean1", "std1", "mean2", "std2"], 2), "bounds": bounds}
    return sample(simulate, y, log_densities, near, noise_dim=3, canonical=canonical, **settings)


def galaxies() -> Case:
    """Three normals of one spread. One of them holds three rows."""
    y = table("MASS/galaxies").iloc[:, -1].to_numpy(float)

    def simulate(w, theta):
        u, first = torch.special.ndtr(w[:, :1]), theta["first"][:, None]
        group = (u > first).long() + (u > first + (1 - first) * theta["second"][:, None])
        return theta["mean"].gather(1, group)[:, 0] + theta["std"] * w[:, 1]

    def shares(t):
        return np.array([t[0], (1 - t[0]) * t[1], (1 - t[0]) * (1 - t[1])])

    def log_densities(t):
        return np.log(stats.norm.pdf(y[:, None], t[2:5], t[5]) @ shares(t))

    def canonical(t):
        order = np.argsort(t[2:5])
        first, second, _ = shares(t)[order]
        return np.array([first, second / (1 - first), *t[2:5][order], t[5]])

    near = {"first": 0.09, "second": 0.95, "mean": [9700, 21400, 33000], "std": 2000}
    settings = {"shapes": {"mean": 3}, "bounds": {"first": SHARE, "second": SHARE, "std": POSITIVE}}
    return sample(simulate, y, log_densities, near, noise_dim=2, canonical=canonical, **settings)


def g_and_k(seed: int = 1000) -> Case:
    def simulate(w, theta):
        z = w[:, 0]
        skew = 1 + 0.8 * torch.tanh(theta["g"] * z / 2)
        return theta["a"] + theta["b"] * skew * (1 + z**2) ** theta["k"] * z

    truth = {"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5}
    y = _drawn(simulate, truth, 1000, 1, seed)

    log_densities = partial(g_and_k_log_densities, y)
    return sample(simulate, y, log_densities, truth, bounds={"b": POSITIVE, "k": POSITIVE})


def g_and_k_log_densities(y, t):
    def quantile(z):
        return t[0] + t[1] * (1 + 0.8 * np.tanh(t[2] * z / 2)) * (1 + z**2) ** t[3] * z

    def slope(z):
        return (quantile(z + 1e-4) - quantile(z - 1e-4)) / 2e-4

    grid = np.linspace(-10, 10, 2001)
    z = np.interp(y, quantile(grid), grid)
    for _ in range(3):  # Newton's method
        z = z - (quantile(z) - y) / slope(z)
    return stats.norm.logpdf(z) - np.log(slope(z))


def merton(seed: int = 1000) -> Case:
    truth = load_truth("merton")
    y, jumps = truth.observe(truth.SIZE, seed)["return"], np.arange(12)[:, None]

    def log_densities(t):
        given = stats.norm.logpdf(y, t[0] + jumps * t[3], np.sqrt(t[1] ** 2 + jumps * t[4] ** 2))
        return special.logsumexp(given + stats.poisson.logpmf(jumps, t[2]), axis=0)

    bounds = {"sigma": POSITIVE, "intensity": SHARE, "jump_std": POSITIVE}
    return sample(simulate_merton, y, log_densities, truth.TRUTH, noise_dim=3, bounds=bounds)


def roy(seed: int = 1000) -> Case:
    """Two sectors and two periods, after Kaji, Manresa and Pouliot (Econometrica, 2023).

    A worker sees both of this period's log wages, and experience in a sector pays in the next.
    """

    def expected_best(means, stds, rho):
        gap = (stds.square().sum(1) - 2 * rho * stds.prod(1)).sqrt()
        ahead = means - means.flip(1) + stds.square() - rho[:, None] * stds.prod(1, keepdim=True)
        return ((means + stds.square() / 2).exp() * torch.special.ndtr(ahead / gap[:, None])).sum(1)

    def simulate(w, theta):
        mu, gamma, sigma = (
            torch.stack([theta[f"{name}1"], theta[f"{name}2"]], dim=1)
            for name in ("mu", "gamma", "sigma")
        )
        rho, memory = theta["rho_s"], theta["rho_t"][:, None]

        def shocks(z):
            return torch.stack([z[:, 0], rho * z[:, 0] + (1 - rho**2).sqrt() * z[:, 1]], dim=1)

        first = sigma * shocks(w[:, :2])
        left = sigma * (1 - memory**2).sqrt()
        later = [mu + memory * first + gamma * sector for sector in w.new_tensor(np.eye(2))]
        future = torch.stack([expected_best(means, left, rho) for means in later], dim=1)
        sector = ((mu + first).exp() + 0.9 * future).argmax(1, keepdim=True)
        second = torch.where(sector == 0, *later) + left * shocks(w[:, 2:])
        wage, next_sector = second.max(1, keepdim=True)
        return torch.cat([(mu + first).gather(1, sector), sector, wage, next_sector], dim=1)

    truth = {"mu1": 1.8, "mu2": 2.0, "gamma1": 0.5, "gamma2": 0.0, "sigma1": 1.0, "sigma2": 1.0}
    truth |= {"rho_s": 0.5, "rho_t": 0.0}
    bounds = {"sigma1": POSITIVE, "sigma2": POSITIVE, "rho_s": CORRELATION, "rho_t": CORRELATION}
    arguments = {"noise_dim": 4, "scalars": list(truth), "bounds": bounds}
    data = _drawn(simulate, truth, 300, 4, seed)
    values = np.array(list(truth.values()))
    return Case(simulate, data, arguments, lambda: (values, None), truth=values)


def rainfall() -> Case:
    """Excesses over a threshold, by the generalised Pareto law."""
    rain = table("texmex/rain").iloc[:, -1].to_numpy(float)
    y = rain[rain > 30] - 30

    def simulate(w, theta):
        return stats.genpareto.ppf(special.ndtr(w[:, 0]), theta["xi"], scale=theta["sigma"])

    def log_densities(t):
        return stats.genpareto.logpdf(y, t[1], scale=t[0])

    settings = {"bounds": {"sigma": POSITIVE}, "backend": "numpy"}
    return sample(simulate, y, log_densities, {"sigma": 7.4, "xi": 0.18}, **settings)


def rivers() -> Case:
    y = table("datasets/rivers").iloc[:, -1].to_numpy(float)

    def simulate(w, theta):
        return torch.exp(theta["mu"] + theta["sigma"] * w[:, 0])

    def log_densities(t):
        return stats.norm.logpdf(np.log(y), *t)

    return sample(simulate, y, log_densities, {"mu": 6, "sigma": 0.6}, bounds={"sigma": POSITIVE})
