"""Deterministic solvers on a budget: the Poisson problems, and Darcy flow by finite elements."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import ana_cli
from benchmarks import fits, measures
from benchmarks.gauntlet import black_boxes
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

BUDGET, MOST_OVER_FLOOR, SIGMA, SIGMA_WITHIN = 300, 1.3, 0.1, 0.01
DARCY_BUDGET, DARCY_ROWS, MOST_OVER_FREE = 1000, 1000, 1.2
SEEDS, DARCY_SEEDS = 3, 2
UNKNOWNS = {
    "poisson": {"scalars": ["sigma"], "bounds": {"sigma": (0, None)}},
    "bimodal": {"values": {"sigma": SIGMA}},
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Poisson's equation as a black box",
        f"With budget={BUDGET}, and no bounds or start.",
        ["Problem", "W1 / floor, by seed", "Ratio of means", "sigma off by", "Runs", "Seconds"],
    )
    for name in runner.size(tuple(UNKNOWNS), ("bimodal",)):
        found = runner.map(partial(poisson, name, BUDGET), runner.seeds(SEEDS))
        runner.log += found
        w1, floor, off, runs, seconds = _columns(found, "w1 floor off runs seconds")
        table.add(
            name,
            each(w1 / floor, ".2f"),
            ratio := w1.mean() / floor.mean(),
            f"{off.max():.3%}" if name == "poisson" else "",
            [*map(int, runs)],
            float(np.median(seconds)),
            target=f"at most {MOST_OVER_FLOOR}; {SIGMA_WITHIN:.0%}",
            met=ratio <= MOST_OVER_FLOOR and off.max() <= SIGMA_WITHIN,
        )
    yield table
    if not runner.quick:
        yield _darcy_table(runner)


def _darcy_table(runner: Runner) -> Table:
    table = Table(
        "Darcy flow",
        "The mean W1 of the three marginals. The batched simulator is a Chebyshev series of the "
        "same finite elements.",
        ["Fit", "W1, by seed", "Over the batched fit's", "Runs", "Seconds"],
    )
    kinds = {"batched": "batched", "no budget": None, f"budget={DARCY_BUDGET}": DARCY_BUDGET}
    means = {}
    for name, budget in kinds.items():
        found = runner.map(partial(darcy, budget), runner.seeds(DARCY_SEEDS))
        runner.log += found
        w1, runs, seconds = _columns(found, "w1 runs seconds")
        means[name] = w1.mean()
        verdict = {"target": f"at most {MOST_OVER_FREE} times either"}
        verdict["met"] = w1.mean() <= MOST_OVER_FREE * min(means.values())
        cells = each(w1, ".4f"), w1.mean() / means["batched"], [*map(int, runs)]
        table.add(
            name, *cells, float(np.median(seconds)), **verdict if budget == DARCY_BUDGET else {}
        )
    return table


def poisson(name: str, budget: int, seed: int) -> dict[str, Any]:
    made = fits.made(fits.seeded(f"problem={name}", seed))
    arguments = UNKNOWNS[name] | {"distributions": ["mu"], "budget": budget}
    result = _fit(black_boxes.poisson_solver, made.observations.outcomes, seed, arguments)
    judged = fits.Fit((), result, made)
    sigma = result.parameters["sigma"].estimate if result.parameters else SIGMA
    figures = {"w1": judged.w1(), "floor": judged.floor(), "off": abs(sigma / SIGMA - 1)}
    return _record(name, seed, result) | figures


def darcy(budget: int | str | None, seed: int) -> dict[str, Any]:
    model, (pressures, _) = black_boxes.example("darcy"), black_boxes.darcy_data(DARCY_ROWS, seed)
    arguments = {"distributions": ["k"], "shapes": {"k": 3}, "noise_dim": 9}
    if budget == "batched":
        result = _fit(black_boxes.batched_darcy, pressures, seed, arguments | {"backend": "torch"})
    else:
        arguments |= {"observe": model["observe"], "values": {"noise": black_boxes.SENSOR_NOISE}}
        result = _fit(model["solve"], pressures, seed, arguments | {"budget": budget})
    true = black_boxes.darcy_law(fits.W1_DRAWS, np.random.default_rng(0)).T
    w1 = np.mean([*map(measures.wasserstein, result.sample(fits.W1_DRAWS).values(), true)])
    return _record(f"Darcy, {budget}", seed, result) | {"w1": float(w1)}


def _fit(simulate: Any, data: np.ndarray, seed: int, arguments: dict[str, Any]) -> ana_cli.Result:
    return ana_cli.fit(
        simulate, data, **{"backend": "blackbox"} | arguments, seed=seed, progress=False
    )


def _record(problem: str, seed: int, result: ana_cli.Result) -> dict[str, Any]:
    return {
        "problem": problem,
        "seed": seed,
        "status": result.status,
        "warnings": result.warnings,
        "adequate": result.fit and result.fit.adequate,
        "error": result.runs and result.runs.interpolant_error,
        "runs": result.simulations,
        "seconds": result.total_seconds,
    }


def _columns(records: list[dict[str, Any]], keys: str) -> list[np.ndarray]:
    return [np.array([one[key] for one in records]) for key in keys.split()]
