"""Series written as one step, beside pypomp's iterated filtering on densities written by hand."""

import importlib.util
import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from benchmarks.fits import warm_up
from benchmarks.gauntlet import steps
from benchmarks.runner import Runner
from benchmarks.tables import Table

SEEDS, MOST_RATIO = 3, 2
# The usual settings of IF2: particles, iterations, and the first random walk in free coordinates.
PARTICLES, ITERATIONS, WALK, COOLING = 2000, 100, 0.02, 0.3
COPIES = 8  # filters at its estimate, for a log-likelihood with an error as ANA gives


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Beside pypomp",
        f"IF2 with {PARTICLES:,} particles and {ITERATIONS} iterations, from a start that the data "
        "suggest, and with its compilation. ANA has no start or density, and also gives intervals, "
        "states and a fit check. Distances are from the exact MLE in its errors, and shortfalls in "
        "exact log-likelihood: the worst over the seeds. Seconds are medians.",
        [
            "Case",
            "ANA: distance",
            "Shortfall",
            "Seconds",
            "pypomp: distance",
            "Shortfall",
            "Seconds",
        ],
    )
    if not importlib.util.find_spec("pypomp"):
        yield Table(table.title, "Skipped: it needs pip install pypomp.", [])
        return
    warm_up()
    for name, rival in RIVALS.items():
        case = steps.REAL[name]()
        ours, theirs = (_figures(case, tool, runner.seeds(SEEDS)) for tool in (by_ana, rival))
        met = ours[1] <= max(theirs[1], 0.1) and ours[2] <= MOST_RATIO * theirs[2]
        table.add(name, *ours, *theirs, target=f"as close, in {MOST_RATIO} times its time", met=met)
    yield table


def _figures(case: steps.StepCase, tool: Callable, seeds: range) -> list[float]:
    (best, errors), rows = case.reference(), []
    for seed in seeds:
        began = time.perf_counter()
        found = tool(case, seed)
        seconds = time.perf_counter() - began
        top, here = (case.log_densities(at).sum() for at in (best, found))
        rows.append([np.abs((found - best) / errors).max(), top - here, seconds])
    return [*np.max(rows, axis=0)[:2], np.median(rows, axis=0)[2]]


def by_ana(case: steps.StepCase, seed: int) -> np.ndarray:
    return np.array([one.estimate for one in case.fit(seed).parameters.values()])


def local_level(case: steps.StepCase, seed: int) -> np.ndarray:
    import jax.numpy as jnp
    from jax.scipy.stats import norm

    found = _iterated_filtering(
        case.data,
        np.log([case.data[0], case.data.std() / 2, case.data.std() / 2]),
        seed,
        first=lambda u: jnp.exp(u[0]),
        move=lambda x, z, u: x + jnp.exp(u[1]) * z,
        log_density=lambda y, x, u: norm.logpdf(y, x, jnp.exp(u[2])),
        initial=[0],
    )
    return np.exp(found)


def volatility(case: steps.StepCase, seed: int) -> np.ndarray:
    import jax.numpy as jnp
    from jax.scipy.stats import norm

    mean, memory, shock = _iterated_filtering(
        case.data,
        np.array([np.log(case.data.var()), np.arctanh(0.9), np.log(0.3)]),
        seed,
        first=lambda u: u[0],
        move=lambda x, z, u: u[0] + jnp.tanh(u[1]) * (x - u[0]) + jnp.exp(u[2]) * z,
        log_density=lambda y, x, u: norm.logpdf(y, 0, jnp.exp(x / 2)),
        initial=[],
    )
    return np.array([mean, np.tanh(memory), np.exp(shock)])


def _iterated_filtering(data, start, seed, first, move, log_density, initial) -> np.ndarray:
    """In free coordinates u. The `initial` ones set only the first state."""
    import jax
    import pypomp

    names = [f"u{j}" for j in range(len(start))]

    def rinit(theta_, key, covars, t0):
        return {"x": first([theta_[name] for name in names])}

    def rproc(X_, theta_, key, covars, t, dt):
        return {"x": move(X_["x"], jax.random.normal(key), [theta_[name] for name in names])}

    def dmeas(Y_, X_, theta_, covars, t):
        return log_density(Y_["y"], X_["x"], [theta_[name] for name in names])

    model = pypomp.Pomp(
        pd.DataFrame({"y": data}, index=np.arange(1.0, len(data) + 1)),
        pypomp.PompParameters(dict(zip(names, start.tolist(), strict=True))),
        ["x"],
        0.0,
        rinit,
        rproc,
        dmeas=dmeas,
        nstep=1,
    )
    # A walk adds up over the steps, so a longer series gets shorter ones.
    size = WALK * min(100 / len(data), 1) ** 0.5
    walk = pypomp.RWSigma(dict.fromkeys(names, size), [names[j] for j in initial])
    model.mif(PARTICLES, ITERATIONS, walk.geometric_cooling(COOLING), key=jax.random.key(seed))
    model.pfilter(PARTICLES, reps=COPIES)
    (found,) = model.theta.params(as_list=True)
    return np.array([float(found[name]) for name in names])


RIVALS = {"local level, Nile": local_level, "stochastic volatility, SP500": volatility}
