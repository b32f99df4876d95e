"""The discrete KL divergence between the histograms of two long CIR paths.

L = sum_i P*_i log(P*_i / P_i), where P* comes from a path at the true values, and P from a path
with one parameter changed. The start, step, length and scheme are the paper's. It gives no bins
and does not say whether paths share their noise: here each has its own.
"""

import numpy as np
import torch

from ana_cli.models.cir import simulate
from ana_cli.plots.sheet import BLACK, BLUE, SKY, Sheet, legend

TRUTH = {"kappa": 0.5, "tau": 0.06, "sigma": 0.08}
GRIDS = {"kappa": np.linspace(0.25, 0.75, 41), "tau": np.linspace(0.03, 0.09, 41)}  # 50% each way
START, DT, STEPS, PATHS = 0.05, 0.001, 100_000, 10
BINS, BIN_WIDTH = 40, 0.005  # the last bin also takes every higher rate


def discrete_kl(true_counts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Along the last axis. Half a count more in every bin keeps an empty one finite."""
    p, q = ((c + 0.5) / (c + 0.5).sum(axis=-1, keepdims=True) for c in (true_counts, counts))
    return (p * np.log(p / q)).sum(axis=-1)


def histograms(values: dict[str, np.ndarray], steps: int, rng: np.random.Generator) -> np.ndarray:
    """(paths, BINS) counts, for one path at each entry of `values`. The rest are at the truth."""
    paths = len(next(iter(values.values())))
    columns = {name: np.full(paths, value) for name, value in (TRUTH | {"dt": DT}).items()}
    theta = {name: torch.tensor(column) for name, column in (columns | values).items()}
    rates = torch.full((paths,), START, dtype=torch.float64)
    counts, rows = np.zeros((paths, BINS)), np.arange(paths)
    for _ in range(steps):
        w = torch.from_numpy(rng.standard_normal((paths, 1)))
        rates = simulate(w, theta, rates[:, None], milstein=True, alpha=0.5)
        counts[rows, np.minimum((rates.numpy() / BIN_WIDTH).astype(int), BINS - 1)] += 1
    return counts


def curves(steps: int = STEPS) -> dict[str, np.ndarray]:
    """By parameter, L as (PATHS, grid)."""
    rng, found = np.random.default_rng(0), {}
    for name, grid in GRIDS.items():
        values = np.tile([TRUTH[name], *grid], PATHS)
        counts = histograms({name: values}, steps, rng).reshape(PATHS, -1, BINS)
        found[name] = discrete_kl(counts[:, :1], counts[:, 1:])
    return found


def sheet(found: dict[str, np.ndarray]) -> Sheet:
    drawn = Sheet("divergence", "", len(found))
    for name, divergences in found.items():
        axes = drawn.panel(name, "Discrete KL divergence")
        lines = axes.plot(GRIDS[name], divergences.T, color=SKY, linewidth=0.7)
        lines[0].set_label(f"{len(lines)} paths")
        axes.plot(GRIDS[name], divergences.mean(axis=0), color=BLUE, linewidth=2, label="Mean")
        axes.axvline(TRUTH[name], color=BLACK, linestyle="--", linewidth=1.2, label="Truth")
        axes.set_ylim(bottom=0)
        legend(axes)
    return drawn
