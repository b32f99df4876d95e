"""Subjects measured many times. A reference lists the noise, then the means, then the spreads."""

from collections.abc import Callable
from itertools import product

import numpy as np
import torch
from scipy import optimize, special, stats
from statsmodels.tools import numdiff

from benchmarks.gauntlet.case import POSITIVE, Case, Reference, table

NODES = 7  # along each parameter
KINDS = np.array([0.6, 0.4]), np.array([-1.0, 1.5]), np.array([0.4, 0.4])  # shares, means, spreads


def marginal_mle(
    curve: Callable[[np.ndarray], np.ndarray], y: np.ndarray, groups: np.ndarray, near: list[float]
) -> Reference:
    """Of a normal law and normal noise, by adaptive Gauss-Hermite quadrature.

    `curve` takes (..., groups, k) parameters to the (..., rows) means of y.
    """
    size, member = len(near) // 2, np.equal.outer(groups, np.unique(groups)).astype(float)
    below, identity, scale = np.tril_indices(size), np.eye(size), np.array(near[1 + size :])
    nodes, weights = (
        np.array([*product(x, repeat=size)]) for x in special.roots_hermitenorm(NODES)
    )
    log_weights = (np.log(weights) + nodes**2 / 2).sum(axis=1)[:, None]

    def unpacked(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        factor = identity.copy()
        factor[below] += x[1 + size :]
        return (
            near[0] * np.exp(x[0]),
            near[1 : 1 + size] + scale * x[1 : 1 + size],
            scale[:, None] * factor,
        )

    def by_group(x: np.ndarray) -> np.ndarray:
        noise, mean, factor = unpacked(x)

        def errors(z: np.ndarray) -> np.ndarray:
            return (curve(mean + z @ factor.T) - y) / noise

        z = np.zeros((member.shape[1], size))
        for step in range(16):  # damped Gauss-Newton steps to each group's mode
            both = errors(z + 1e-4 * np.vstack([identity, -identity])[:, None])
            slopes = (both[:size] - both[size:]) / 2e-4
            precision = identity + ((slopes[:, None] * slopes) @ member).T
            pull = ((slopes * errors(z)) @ member).T + z
            z = z - np.linalg.solve(precision, pull[..., None])[..., 0] / (1 + (step < 5))
        roots = np.linalg.cholesky(np.linalg.inv(precision))
        z = z + np.einsum("gij,nj->ngi", roots, nodes)
        logs = -(errors(z) ** 2 / 2 + np.log(noise)) @ member - (z**2).sum(axis=2) / 2
        return special.logsumexp(logs + log_weights, axis=0) + np.linalg.slogdet(roots)[1]

    def reported(x: np.ndarray) -> np.ndarray:
        noise, mean, factor = unpacked(x)
        return np.array([noise, *mean, *np.linalg.norm(factor, axis=1)])

    x = optimize.minimize(lambda x: -by_group(x).sum(), np.zeros(1 + size + len(below[0]))).x
    model = np.linalg.inv(numdiff.approx_hess(x, lambda x: -by_group(x).sum(), 1e-3))
    scores, slopes = (
        numdiff.approx_fprime(x, f, 1e-4, centered=True) for f in (by_group, reported)
    )
    both = [np.diag(slopes @ v @ slopes.T) for v in (model, model @ scores.T @ scores @ model)]
    return reported(x), np.sqrt(np.maximum(*both))


def grouped(names: list[str], groups: np.ndarray, context: np.ndarray) -> dict:
    noise = {"noise_dim": 1, "scalars": ["noise"], "bounds": {"noise": POSITIVE}}
    return noise | {"distributions": names, "group": groups, "context": context}


def sleep_study() -> Case:
    def simulate(w, theta, days):
        return theta["intercept"] + theta["slope"] * days[:, 0] + theta["noise"] * w[:, 0]

    def curve(u):
        return u[..., groups, 0] + u[..., groups, 1] * days

    frame = table("lme4/sleepstudy")
    y, days = frame[["Reaction", "Days"]].to_numpy(float).T
    groups, near = frame["Subject"].factorize()[0], [25.6, 251.4, 10.47, 23.8, 5.7]
    arguments = grouped(["intercept", "slope"], groups, days)
    return Case(simulate, y, arguments, lambda: marginal_mle(curve, y, groups, near))


def theophylline() -> Case:
    """One compartment. Swapping its two rates gives the same curves, so the bounds part them."""
    names = ["log_ke", "log_ka", "log_cl"]

    def concentration(exp, ke, ka, clearance, dose, time):
        return dose * ke * ka / (clearance * (ka - ke)) * (exp(-ke * time) - exp(-ka * time))

    def simulate(w, theta, context):
        mean = concentration(torch.exp, *(theta[name].exp() for name in names), *context.T)
        return mean + theta["noise"] * w[:, 0]

    def curve(u):
        return concentration(np.exp, *np.moveaxis(np.exp(u)[..., groups, :], -1, 0), *context.T)

    frame = table("datasets/Theoph")
    y, context = frame["conc"].to_numpy(), frame[["Dose", "Time"]].to_numpy()
    groups, near = frame["Subject"].factorize()[0], [0.7, -2.45, 0.47, -3.23, 0.13, 0.64, 0.25]
    arguments = grouped(names, groups, context) | {"init": {"log_ke": -2, "log_ka": 0}}
    return Case(simulate, y, arguments, lambda: marginal_mle(curve, y, groups, near))


def phenobarbital() -> Case:
    """Doses add up in one compartment, so each infant is a trajectory."""

    def simulate(w, theta, context):
        volume, (time, dose) = theta["log_v"].exp(), context.permute(2, 1, 0)
        decays = (-theta["log_cl"].exp() / volume * time.diff(dim=0)).exp()
        amounts = [dose[0]]
        for decay, given in zip(decays, dose[1:], strict=True):
            amounts.append(amounts[-1] * decay + given)
        return torch.stack(amounts, dim=1) / volume[:, None] + theta["noise"][:, None] * w[:, :, 0]

    def curve(u):
        clearance, volume = np.moveaxis(np.exp(u)[..., groups[seen], :], -1, 0)
        left = dose[given] * np.exp(
            -(clearance / volume)[..., sample] * (time[seen][sample] - time[given])
        )
        return left @ np.equal.outer(sample, np.arange(seen.sum())) / volume

    frame = table("nlme/Phenobarb")
    y, context = frame["conc"].to_numpy(), frame[["time", "dose"]].fillna(0).to_numpy()
    groups, (time, dose), seen = frame["Subject"].factorize()[0], context.T, ~np.isnan(y)
    earlier = np.greater_equal.outer(np.flatnonzero(seen), np.arange(len(y)))
    sample, given = np.nonzero(np.equal.outer(groups[seen], groups) & earlier & (dose > 0))
    arguments = grouped(["log_cl", "log_v"], groups, context) | {"trajectory": True}
    near = [2.8, -5.1, 0.35, 0.45, 0.45]
    return Case(simulate, y, arguments, lambda: marginal_mle(curve, y[seen], groups[seen], near))


def two_kinds(seed: int, subjects: int = 300) -> Case:
    """Its reference is the true family's MLE: a share, two means, two spreads and the noise."""

    def simulate(w, theta):
        return theta["level"] + theta["noise"] * w[:, 0]

    def cost(x):
        share, noise = special.expit(x[0]), np.exp(x[5])
        spreads = np.sqrt(np.exp(2 * x[3:5]) + noise**2 / rows[:, None])
        between = np.log(stats.norm.pdf(means[:, None], x[1:3], spreads) @ [share, 1 - share]).sum()
        return (
            (len(y) - subjects) * x[5] + ((y - means[groups]) ** 2).sum() / noise**2 / 2 - between
        )

    def reference():
        x = optimize.minimize(cost, [special.logit(KINDS[0][0]), *KINDS[1], *np.log(KINDS[2]), 0]).x
        return np.array([special.expit(x[0]), *x[1:3], *np.exp(x[3:])]), None

    rng = np.random.default_rng([seed, 13])
    kinds, rows = rng.choice(2, subjects, p=KINDS[0]), rng.integers(3, 13, subjects)
    groups = np.arange(subjects).repeat(rows)
    y = rng.normal(KINDS[1][kinds], KINDS[2][kinds])[groups] + rng.normal(size=len(groups))
    means = np.bincount(groups, y) / rows
    return Case(simulate, y, grouped(["level"], groups, None), reference)
