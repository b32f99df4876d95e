"""Results made by hand, one for each shape of data."""

import numpy as np

from ana_cli import Result
from ana_cli.observations import Observations
from ana_cli.result import Diagnostics, Distribution, Estimate, FitCheck

LEVELS = np.arange(1, 200) / 200


def metrics(iterations=30, **targets):
    steps = np.arange(1.0, iterations + 1)
    decay = np.exp(-8 * steps / iterations)
    columns = {
        "iteration": steps,
        "seconds": steps / 50,
        "generator_loss": 1e-4 + decay,
        "discriminator_loss": -1e-4 - decay,
    }
    return columns | {name: end * (1 + decay * np.cos(steps)) for name, end in targets.items()}


def config(**changes):
    problem = {"name": "custom", "bounds": {"b": [0, None]}}
    fit = {"method": "solved", "loss": "wgan", "optimizer": "lbfgs", "seed": 0, "replicate": 0}
    return fit | {"problem": problem, "data": {"path": None}} | changes


def summarised(draws, **more):
    quantiles = {str(level): float(np.quantile(draws, level)) for level in (0.05, 0.5, 0.95)}
    return Distribution(float(draws.mean()), float(draws.std()), quantiles, **more)


def table_result(width=1, name="a", column="x", seed=0):
    """One checked scalar, and rows without a context."""
    rng = np.random.default_rng(seed)
    columns = (column, *(f"x{i}" for i in range(1, width)))
    curve = np.sin(np.linspace(0.1, 3, width))

    def rows(count):
        return curve * rng.normal(2, 0.3, (count, 1)) + rng.normal(0, 0.02, (count, width))

    grid = np.linspace(1.9, 2.1, 11)
    return Result(
        "converged",
        "The last step was within the noise.",
        parameters={name: Estimate(2.0, 0.03, (1.94, 2.06), True)},
        fit=FitCheck(True, 0.42),
        distance=0.01,
        iterations=30,
        seconds=0.6,
        simulations=120_000,
        metrics=metrics(**{name: 2.0}),
        truth={name: 2.02},
        _observations=Observations(rows(300), columns, summary={"rows_used": 300}),
        _diagnostics=Diagnostics(
            simulated=rows(1000), profiles={name: np.c_[grid, ((grid - 2) / 0.03) ** 2]}
        ),
        _config=config(),
        _versions={"ana": "0.1.0"},
    )


def series_result(column="rate", steps=400):
    """A series with heavier tails than the model's, and a scalar that is not identified."""
    rng = np.random.default_rng(1)
    shocks = rng.standard_t(4, steps) / 2**0.5
    path = 0.06 + np.r_[0, np.cumsum(0.001 * shocks)]
    lenders = np.tile(np.arange(steps), 3)
    noise = rng.normal(size=(len(lenders), 1))
    grid = np.linspace(0.01, 1, 11)
    return Result(
        "converged",
        "The last step was within the noise.",
        parameters={
            "kappa": Estimate(0.146, None, (0.0, None), False),
            "tau": Estimate(0.073, 0.029, (0.03, 0.16), True),
            "sigma": Estimate(0.0656, 0.0065, (0.054, 0.08), True),
        },
        fit=FitCheck(False, 0.001, ["the observed tails are heavier"]),
        warnings=["The data hardly constrain kappa."],
        distance=0.2,
        iterations=30,
        seconds=0.3,
        simulations=50_000,
        metrics=metrics(kappa=0.146, tau=0.073, sigma=0.0656),
        reference={"kappa": Estimate(0.219, 0.105), "tau": Estimate(0.07206, 0.0139)},
        _observations=Observations(
            path[1:, None],
            (column,),
            path[:-1, None],
            (column,),
            np.full(steps, 1 / 12),
            {"rows_used": steps + 1, "dt": 1 / 12, "unit": "percent"},
        ),
        _diagnostics=Diagnostics(
            simulated=path[lenders, None] + 0.001 * noise,
            simulated_rows=lenders,
            observed_residuals=shocks[:, None],
            simulated_residuals=noise,
            profiles={"kappa": np.c_[grid, (grid - 0.146) ** 2]},
        ),
        _config=config(),
    )


def law_result(names=("mu", "nu"), seed=0, draws=2000):
    """A heavy-tailed and a bounded distribution, with every diagnostic."""
    rng = np.random.default_rng(seed)

    def draw():
        laws = [0.5 * rng.standard_cauchy(draws), *rng.beta(1, 3, (len(names) - 1, draws))]
        return dict(zip(names, laws, strict=True))

    result = table_result(width=12)
    result.samples = draw()
    result._law = {"weights": [0.25, 0.75], "names": list(names)}
    found = result._diagnostics
    found.true_samples = draw()
    found.snapshot_iterations = np.array([0, 10, 20, 30])
    for name, values in result.samples.items():
        found.unresponsive[name] = (values < -0.2) | (values > 1.2)
        found.bootstrap_quantiles[name] = np.array(
            [np.quantile(draw()[name], LEVELS) for _ in range(12)]
        )
        found.snapshots[name] = np.array(
            [values[:1000] + rng.normal(0, blur, 1000) for blur in (0.5, 0.2, 0.05, 0)]
        )
        result.distributions[name] = summarised(
            values,
            unresponsive_mass=float(found.unresponsive[name].mean()),
            quantiles_ci95={"0.5": (-0.03, 0.24)},
        )
    return result


def write_sweep(folder, *results):
    for index, result in enumerate(results):
        result.save(folder / str(index))
    (folder / "multirun.yaml").write_text("hydra: {}\n")
    return folder


def variant(result, distance=0.01, **settings):
    result.distance, result._config = distance, config(**settings)
    return result
