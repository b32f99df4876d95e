"""Deterministic solvers with noise on top, and the same problems as SciPy's least squares."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded
from scipy.optimize import least_squares

import ana_cli
from ana_cli.petab.problem import Petab

MOST_RATES = 10_000
FAILED, LEVEL = 1e5, 30.0  # a residual where the solver fails; what keeps 2 log(spread) positive


@dataclass(frozen=True)
class Rivalry:
    fit: Callable  # ANA's, from keyword arguments
    bounds: dict[str, tuple[float, float]]
    residuals: Callable  # from theta to z, and the logarithms of the slopes
    size: int  # of the data
    best: float  # the log-likelihood

    def log_likelihood(self, point: np.ndarray) -> float:
        z, logs = self.residuals(dict(zip(self.bounds, np.exp(point), strict=True)))
        return float(-(z**2 / 2 + logs + np.log(2 * np.pi) / 2).sum())

    def by_scipy(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """In logarithms: its estimate, the errors of that, and the runs that it took."""
        runs, size = [], self.size

        def squares(logs):
            runs.append(1)
            try:
                z, slopes = self.residuals(dict(zip(self.bounds, np.exp(logs), strict=True)))
            except (RuntimeError, ValueError):
                return np.full(2 * size, FAILED)
            return np.nan_to_num(np.r_[z, np.sqrt(2 * slopes + LEVEL)], nan=FAILED).clip(
                -(FAILED**2), FAILED**2
            )

        with np.errstate(all="ignore"):
            found = least_squares(
                squares, start, bounds=np.log([*self.bounds.values()]).T, diff_step=1e-5
            )
        errors = np.sqrt(np.linalg.pinv(found.jac.T @ found.jac).diagonal())
        return found.x, errors, len(runs)


def lotka_volterra(seed: int) -> Rivalry:
    """A twin of the hare and lynx pelts of 1900 to 1920."""
    sizes = {"a": 1, "b": 0.05, "c": 1, "d": 0.05, "hares": 30, "lynxes": 4, "s": 0.5, "t": 0.5}
    truth = dict(zip(sizes, [0.55, 0.028, 0.8, 0.024, 33, 6, 0.25, 0.25], strict=True))

    def solve(theta, rng=None):
        calls = count()

        def rates(_, y):
            if next(calls) > MOST_RATES:  # far out, LSODA may never end
                raise RuntimeError("the integration takes too many steps")
            return [
                y[0] * (theta["a"] - theta["b"] * y[1]),
                y[1] * (theta["d"] * y[0] - theta["c"]),
            ]

        first, years = [theta["hares"], theta["lynxes"]], np.arange(21.0)
        return solve_ivp(rates, (0, 20), first, "LSODA", years, rtol=1e-8, atol=1e-10).y.T

    def observe(x, w, theta):
        return x * (torch.stack([theta["s"], theta["t"]], dim=1)[:, None] * w).exp()

    pelts = solve(truth) * np.exp(0.25 * np.random.default_rng(seed).normal(size=(21, 2)))
    bounds = {name: (value / 30, value * 10) for name, value in sizes.items()}

    def fit(**settings):
        design = {"backend": "blackbox", "observe": observe, "noise_dim": 2, "trajectory": True}
        return ana_cli.fit(
            solve, pelts, scalars=[*bounds], bounds=bounds, progress=False, **design, **settings
        )

    def residuals(theta):
        spreads = np.array([theta["s"], theta["t"]])
        return (np.log(pelts / solve(theta)) / spreads).ravel(), np.log(pelts * spreads).ravel()

    case = Rivalry(fit, bounds, residuals, pelts.size, np.nan)
    return replace(case, best=case.log_likelihood(case.by_scipy(np.log([*truth.values()]))[0]))


def petab_file(name: str) -> Path | None:
    """In the folder that ANA_PETAB names."""
    folder = os.environ.get("ANA_PETAB")
    return next(Path(folder).glob(f"problems/{name}*/*.yaml")) if folder else None


def boehm(seed: int) -> Rivalry:
    """Its noise is normal."""
    problem = Petab(file := petab_file("Boehm"))
    (system, observe), seen, rows = (
        problem.simulator(),
        problem.observations,
        problem.tables.parameters,
    )
    bounds = {name: (1e-5, 1e5) for name, row in rows.items() if row["estimate"] == "1"}
    known = {name: row.number("nominalValue") for name, row in rows.items() if name not in bounds}

    def residuals(theta):
        x = torch.from_numpy(system(known | theta, None, seen.context)).expand(2, -1, -1)
        given = {
            name: torch.full((2,), value, dtype=x.dtype) for name, value in (known | theta).items()
        }
        mean, ahead = observe(
            x, torch.arange(2.0).to(x)[:, None, None] + 0 * x[..., :1], given
        ).numpy()
        return (seen.outcomes[:, 0] - mean) / (ahead - mean), np.log(ahead - mean)

    fit = partial(ana_cli.fit, "petab", file, progress=False)
    return Rivalry(fit, bounds, residuals, len(seen), -138.22)


def conductivities(seed: int, **settings) -> tuple[ana_cli.Result, np.ndarray]:
    """49 conductivities of a rod and the noise, from 8 loads and 48 sensors. With the truth."""
    rng, loads = np.random.default_rng(seed), np.eye(48)[:, 2::6]
    truth = np.exp(0.3 * rng.normal(size=49))

    def solve(theta, rng=None):
        k = theta["k"]
        return solve_banded(
            (1, 1), [np.r_[0, -k[1:-1]], k[:-1] + k[1:], np.r_[-k[1:-1], 0]], loads
        ).ravel()

    result = ana_cli.fit(
        solve,
        solve({"k": truth})[None] + 0.02 * rng.normal(size=384),
        scalars=["k", "s"],
        shapes={"k": 49},
        bounds=dict.fromkeys("ks", (0.01, 100)),
        backend="blackbox",
        observe=lambda x, w, theta: x + theta["s"][:, None] * w,
        noise_dim=384,
        **{"seed": seed, "progress": False} | settings,
    )
    return result, np.append(truth, 0.02)


def nist_distance(file: Path, seed: int) -> tuple[float, ana_cli.Result]:
    """The largest, in certified deviations, of a fit from the file's first start."""
    text = file.read_text()
    formula = re.search(r"(?:y|log\[y\]) = (.*?)\+\s+e\s", text[text.index("Model:") :], re.S)[1]
    formula = " ".join(formula.split()).replace("[", "(").replace("]", ")")
    if not re.fullmatch(r"([-+*/(). \d]|b\d|x\d?|pi|exp|sin|cos|arctan)+", formula):
        raise ValueError(f"{file} has no plain formula")
    rows = re.findall(r"(b\d) =\s+(\S+)\s+\S+\s+(\S+)\s+(\S+)", text)
    names, (start, certified, deviations) = (
        [row[0] for row in rows],
        np.array(rows)[:, 1:].astype(float).T,
    )
    y, *x = np.loadtxt(text[text.rindex("Data:") :].splitlines()[1:]).T
    curve = compile(formula, file.name, "eval")

    def solve(theta, rng, x):
        with np.errstate(all="ignore"):
            return eval(curve, vars(np) | theta | {"x": x[:, 0], "x1": x[:, 0], "x2": x[:, -1]})

    result = ana_cli.fit(
        solve,
        np.log(y) if "log[y]" in text else y,
        context=np.column_stack(x),
        trajectory=True,
        backend="blackbox",
        observe=lambda x, w, theta: x + theta["s"][:, None] * w[..., 0],
        noise_dim=1,
        scalars=[*names, "s"],
        bounds={"s": (0, None)},
        init=dict(zip(names, start, strict=True)),
        seed=seed,
        progress=False,
    )
    found = np.array([result.parameters[name].estimate for name in names])
    return float(np.max(np.abs(found - certified) / deviations)), result
