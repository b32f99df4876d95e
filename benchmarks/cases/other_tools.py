"""Stochastic volatility by ANA, by sbi's neural posterior estimation, and by pyABC's ABC-SMC."""

import contextlib
import importlib.util
import io
import logging
import tempfile
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy import signal

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.gauntlet import series
from benchmarks.gauntlet.case import Case
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SERIES, SIMULATIONS, POPULATION = 5, 10_000, 200
PRIOR = {"mean": (-3.0, 1.0), "memory": (0.5, 0.999), "shock": (0.01, 1.0)}  # ANA gets none
LAGS, WINDOWS = (1, 2, 5, 10, 20, 50), (5, 10, 20, 50, 100)
LEAST_SPEED_UP = 10


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Beside other tools",
        "One simulator for all. Distances are from the exact MLE, in its errors. The others give "
        "their posterior mean. Seconds are medians with the simulator, and with ANA's checks.",
        ["Tool", "rms distance, by scalar", "Seconds", "Simulated series"],
    )
    if not all(map(importlib.util.find_spec, ("sbi", "pyabc"))):
        yield Table(table.title, 'Skipped: it needs pip install ".[compare]".', [])
        return
    warm_up()
    found: dict[str, list[list[float]]] = {name: [] for name in TOOLS}
    for seed in runner.seeds(SERIES):
        case = series.volatility(seed)
        values, errors = case.reference()
        for name, tool in TOOLS.items():
            began = time.perf_counter()
            with tempfile.TemporaryDirectory() as logs, contextlib.chdir(logs):
                estimates, runs = tool(case, seed, runner.size(SIMULATIONS, 300))
            found[name].append([time.perf_counter() - began, runs, *(estimates - values) / errors])
            runner.log.append({"tool": name, "seed": seed, "figures": found[name][-1]})
    cost = {name: np.median(rows, axis=0)[:2] for name, rows in found.items()}
    rms = {name: np.sqrt(np.square(rows).mean(axis=0))[2:] for name, rows in found.items()}
    ours, *others = TOOLS
    verdict = {
        "target": f"closer than both, and {LEAST_SPEED_UP} times as fast as the faster",
        "met": all(
            (rms[ours] < rms[name]).all() and LEAST_SPEED_UP * cost[ours][0] <= cost[name][0]
            for name in others
        ),
    }
    for name in TOOLS:
        cells = name, each(rms[name], ".2f"), cost[name][0], round(cost[name][1])
        table.add(*cells, **(verdict if name == ours else {}))
    yield table


def simulate(w: np.ndarray, theta: dict[str, np.ndarray]) -> np.ndarray:
    """Without a loop over steps, which would slow a tool that asks for one series at a time."""
    shocks = theta["shock"][:, None] * w[:, :, 0]
    shocks[:, 0] /= np.sqrt(1 - theta["memory"] ** 2)
    pairs = zip(theta["memory"], shocks, strict=True)
    state = np.array([signal.lfilter([1], [1, -memory], row) for memory, row in pairs])
    return np.exp((theta["mean"][:, None] + state) / 2) * w[:, :, 1]


def summaries(y: np.ndarray) -> np.ndarray:
    """Sixteen: level, tails, and how the sizes cluster over short and long spans."""
    squares = y**2
    logs = np.log(squares + 0.02 * squares.mean())  # Fuller's offset tames returns near zero
    centred, size = logs - logs.mean(), np.abs(y).mean()
    return np.array(
        [
            *(logs.mean(), np.log(size), np.log(logs.var()), np.log(squares.mean() / size**2)),
            np.log(np.mean(squares**2) / squares.mean() ** 2),
            *(centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in LAGS),
            *(np.log(np.log(squares.reshape(-1, span).mean(axis=1)).var()) for span in WINDOWS),
        ]
    )


def _summarised_run(values: list[float], steps: int, rng: np.random.Generator) -> np.ndarray:
    theta = dict(zip(PRIOR, np.array(values, float)[:, None], strict=True))
    return summaries(simulate(rng.normal(size=(1, steps, 2)), theta)[0])


def by_ana(case: Case, seed: int, _: int) -> tuple[np.ndarray, int]:
    arguments = case.arguments | {"backend": "numpy", "seed": seed, "progress": False}
    result = ana_cli.fit(simulate, case.data, **arguments)
    return np.array([one.estimate for one in result.parameters.values()]), result.simulations


def by_sbi(case: Case, seed: int, runs: int) -> tuple[np.ndarray, int]:
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    torch.manual_seed(seed)
    rng, prior = np.random.default_rng(seed), BoxUniform(*torch.tensor([*PRIOR.values()]).T)
    theta = prior.sample((runs,))
    x = np.array([_summarised_run(values, len(case.data), rng) for values in theta.tolist()])
    with contextlib.redirect_stdout(io.StringIO()):
        method = NPE(prior, show_progress_bars=False)
        method.append_simulations(theta, torch.tensor(x).float()).train()
    observed = torch.tensor(summaries(case.data)).float()
    draws = method.build_posterior().sample((4000,), x=observed, show_progress_bars=False)
    return draws.mean(dim=0).double().numpy(), runs


def by_pyabc(case: Case, seed: int, runs: int) -> tuple[np.ndarray, int]:
    rng = np.random.default_rng(seed)

    def model(theta: dict[str, float]) -> np.ndarray:
        return _summarised_run([theta[name] for name in PRIOR], len(case.data), rng)

    return abc_mean(model, summaries(case.data), PRIOR, POPULATION, runs, seed)


def abc_mean(
    model: Callable, observed: np.ndarray, box: dict, population: int, runs: int, seed: int
) -> tuple[np.ndarray, int]:
    """pyABC's posterior mean under a uniform prior, and the calls of `model` that it made."""
    import pyabc

    def named(theta: dict[str, float]) -> dict[str, np.ndarray]:
        return {"x": model(theta)}

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    prior = {name: pyabc.RV("uniform", low, high - low) for name, (low, high) in box.items()}
    method = pyabc.ABCSMC(
        named,
        pyabc.Distribution(**prior),
        pyabc.AdaptivePNormDistance(),
        population,
        sampler=pyabc.SingleCoreSampler(),
    )
    method.new("sqlite://", {"x": observed})
    history = method.run(max_total_nr_simulations=runs)
    draws, weights = history.get_distribution()
    return weights @ draws[list(box)].to_numpy(), history.total_nr_simulations


TOOLS = {"ANA": by_ana, "sbi, NPE": by_sbi, "pyABC, ABC-SMC": by_pyabc}
