"""Three tasks of sbibm, beside sbi's neural posterior estimation."""

import contextlib
import importlib.util
import io
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import torch
from scipy import special

from benchmarks.fits import warm_up
from benchmarks.gauntlet import sbibm
from benchmarks.runner import Runner
from benchmarks.tables import Table

TASKS = ("gaussian_mixture", "slcp", "lotka_volterra")
SIMULATIONS = 10**4
DRAWS = 10**4
SPEED_UP = 5


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Beside sbi's NPE",
        f"On the first observation, with one simulator for both. NPE has its defaults and "
        f"{SIMULATIONS:,} simulations. Unlike ANA's fit, its network then serves any observation.",
        ["Task", "ANA: C2ST", "Seconds", "NPE: C2ST", "Seconds"],
    )
    if not (importlib.util.find_spec("sbi") and sbibm.folder()):
        yield Table(table.title, 'Skipped: it needs ANA_SBIBM and pip install ".[compare]".', [])
        return
    warm_up()
    for name in TASKS:
        (observed, reference), cells = sbibm.observation(name, 1), []
        for tool in (by_ana, by_npe):
            began = time.perf_counter()
            draws = tool(sbibm.TASKS[name], observed, runner.first_seed)
            seconds = time.perf_counter() - began
            cells += [sbibm.c2st(reference, draws), seconds]
        met = cells[0] <= cells[2] and SPEED_UP * cells[1] <= cells[3]
        table.add(name, *cells, target=f"as close, and {SPEED_UP} times as fast", met=met)
    yield table


def by_ana(task: sbibm.Task, observed: np.ndarray, seed: int) -> np.ndarray:
    return task.fit(observed, seed).posterior(DRAWS).to_numpy()


def by_npe(task: sbibm.Task, observed: np.ndarray, seed: int) -> np.ndarray:
    """It learns the prior's normal scores, so that no draw can leave the prior's support."""
    from sbi.inference import NPE

    def values(scores: np.ndarray) -> np.ndarray:
        return task.prior.ppf(special.ndtr(scores))

    torch.manual_seed(seed)
    prior = torch.distributions.MultivariateNormal(torch.zeros(task.size), torch.eye(task.size))
    scores = prior.sample((SIMULATIONS,))
    w = np.random.default_rng(seed).normal(size=(SIMULATIONS, task.noise_dim))
    x = torch.tensor(task.simulate(w, {"t": values(scores.double().numpy())})).float()
    with (
        tempfile.TemporaryDirectory() as logs,
        contextlib.chdir(logs),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        method = NPE(prior, show_progress_bars=False)
        method.append_simulations(scores, x).train()
    given = {"x": torch.tensor(observed).float(), "show_progress_bars": False}
    return values(method.build_posterior().sample((DRAWS,), **given).double().numpy())
