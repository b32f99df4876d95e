import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ana_cli
from ana_cli.laws.state import Start
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import SolvedSettings
from ana_cli.solvers.scans import Scans
from ana_cli.sources.source import Source
from ana_cli.summaries.panels import PanelSummary
from ana_cli.units import Units
from benchmarks.gauntlet import series
from benchmarks.gauntlet.case import exact_mle, table
from benchmarks.gauntlet.trial import run_trial


def kalman_mle(*paths):
    models = [SARIMAX(path, order=(1, 0, 0), measurement_error=True) for path in paths]

    def log_densities(x):
        return np.concatenate([one.loglikeobs([x[0], x[1] ** 2, 1]) for one in models])

    return exact_mle(log_densities, [0.8, 0.7])


def found(result):
    assert result.status == "converged"
    return np.array([[one.estimate, one.stderr] for one in result.parameters.values()], float).T


@pytest.mark.parametrize("missing", [0, 0.2])
def test_estimates_and_errors_are_those_of_the_kalman_filter(fit_path, path, missing):
    data = np.where(np.random.default_rng(1).random(300) < missing, np.nan, path())
    result, (values, errors) = fit_path(data), kalman_mle(data)
    estimates, stderr = found(result)
    assert np.abs((estimates - values) / errors).max() < 0.5
    assert stderr == pytest.approx(errors, rel=0.3)
    assert result.fit.adequate
    assert np.array_equal(result.simulate().iloc[:, -1].isna(), np.isnan(data))


def test_trajectories_of_different_lengths_share_their_scalars(fit_path, path):
    paths = [path(steps, seed) for seed, steps in enumerate([20, 35, 60, 64, 110])]
    labels = np.arange(5).repeat([*map(len, paths)])
    estimates, _ = found(fit_path(np.concatenate(paths), group=labels, checks=False))
    values, errors = kalman_mle(*paths)
    assert np.abs((estimates - values) / errors).max() < 0.6


def test_columns_covariates_vectors_and_numpy(fit_path):
    def simulate(w, theta, drive):
        state, rows = np.zeros((len(w), 2)), []
        for step in range(w.shape[1]):
            state = theta["memory"][:, None] * state + theta["gain"] * drive[:, step] + w[:, step]
            rows.append(state)
        return np.stack(rows, axis=1)

    rng = np.random.default_rng(0)
    drive, truth = (
        rng.normal(size=(150, 1)),
        {"memory": np.array([0.6]), "gain": np.array([[2, -1]])},
    )
    data = simulate(rng.normal(size=(1, 150, 2)), truth, drive[None])[0]
    unknowns = {"scalars": ["memory", "gain"], "shapes": {"gain": 2}, "bounds": {"memory": (-1, 1)}}
    estimates, stderr = found(fit_path(data, simulate, context=drive, backend="numpy", **unknowns))
    x = np.column_stack([data[:-1].ravel(), np.kron(drive[1:], np.eye(2))])
    assert np.abs((estimates - np.linalg.lstsq(x, data[1:].ravel())[0]) / stderr).max() < 0.5


def test_burn_in_is_dropped_and_dates_give_the_step(fit_path):
    steps = set()

    def simulate(w, theta):
        steps.update(theta["dt"].tolist())
        return theta["level"][:, None] + w[:, :, 0] + 50 * (torch.arange(w.shape[1]) < 7)

    values = np.random.default_rng(0).normal(3, 1, 60)
    data = pd.Series(values, pd.date_range("2001-01-01", periods=60, freq="MS"))
    result = fit_path(data, simulate, scalars=["level"], bounds={}, burn_in=7, checks=False)
    assert result.parameters["level"].estimate == pytest.approx(values.mean(), abs=0.04)
    assert sorted(steps) == pytest.approx([1 / 12])


def test_the_users_summaries_add_what_the_others_miss(fit_path):
    def echo(w, theta):  # from further back than any forecaster looks
        angle = theta["angle"][:, None]
        return angle.cos() * w[:, :, 0] + angle.sin() * w[:, :, 0].roll(150, dims=1)

    def products(paths):
        return (paths * paths.roll(150, dims=1)).mean(dim=1)

    w = torch.tensor(np.random.default_rng(0).normal(size=(1, 500, 1)))
    data = echo(w, {"angle": w.new_tensor([0.25])})[0].numpy()
    arguments = {"scalars": ["angle"], "bounds": {"angle": (-0.7, 0.7)}, "noise_dim": 1}
    (estimate,), (stderr,) = found(fit_path(data, echo, summaries=products, **arguments))
    assert stderr < 0.07
    assert estimate == pytest.approx(0.25, abs=3 * stderr)


def second_order(w, theta):
    states = [torch.zeros_like(theta["level"])] * 2
    for shock in theta["shock"] * w[:, :, 0].T:
        states.append(theta["first"] * states[-1] + theta["second"] * states[-2] + shock)
    return theta["level"][:, None] + torch.stack(states[2:], dim=1)


@pytest.mark.parametrize(("level", "seed"), [(0, 0), (0, 2), (1e4, 3)])
def test_the_start_shuns_explosions_and_finds_a_distant_level(fit_path, level, seed):
    data = level + np.log10(table("datasets/lynx")["value"].to_numpy(float))
    bounds = {"first": (-2, 2), "second": (-1, 1), "shock": (0, None)}
    arguments = {"scalars": ["level", *bounds], "bounds": bounds, "noise_dim": 1, "burn_in": 50}
    estimates, _ = found(fit_path(data, second_order, seed=seed, checks=False, **arguments))
    assert estimates == pytest.approx([level + 2.904, 1.378, -0.74, 0.226], abs=0.04)  # the MLE


def test_a_model_without_memory_is_rejected(fit_path, path):
    def simulate(w, theta):
        return theta["noise"][:, None] * w[:, :, 0]

    result = fit_path(path(), simulate, scalars=["noise"], bounds={"noise": (0, None)})
    assert not result.fit.adequate
    assert any("memory" in words for words in result.fit.misfit)


def test_scalars_that_trade_off_get_no_errors(fit_path, path):
    def simulate(w, theta):
        return (theta["a"] + theta["b"])[:, None] + 2 * w[:, :, 0]

    result = fit_path(path(60), simulate, scalars=["a", "b"], bounds={})
    assert not any(one.identified for one in result.parameters.values())


def explode(w, theta):
    return (theta["memory"].abs() + 1e3 + theta["noise"])[:, None].mul(w[:, :, 0]).cumprod(dim=1)


@pytest.mark.parametrize(
    ("steps", "arguments", "words"),
    [
        (12, {"scalars": list("abcde"), "bounds": {}}, "too short: 12 values for 5 unknowns"),
        (4, {}, "too short"),
        (50, {"simulate": lambda w, theta: w[:, 0, 0]}, r"returned shape .*burn_in \+ steps"),
        (50, {"simulate": lambda w, theta: w[:, 5:, 0], "burn_in": 5}, r"needs shape \(10, 55\)"),
        (300, {"simulate": explode}, "explodes: it is NaN or infinite at step"),
        (50, {"simulate": lambda w, theta: torch.randn(w.shape[:2])}, "random"),
        (50, {"summaries": lambda paths: paths.mean()}, "summaries= must return finite numbers"),
        (50, {"method": "alternating"}, "single rows"),
        (50, {"context": "previous"}, "previous"),
        (50, {"scalars": ["noise"], "distributions": ["memory"]}, "One trajectory holds one draw"),
        (50, {"trajectory": False, "burn_in": 5}, "burn_in is for a trajectory"),
    ],
)
def test_bad_input_is_named(fit_path, path, steps, arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        fit_path(path(steps), **arguments)


def test_a_wild_model_is_ranked_below_one_that_misfits_a_little(path):
    def simulate(w, theta):
        return theta["memory"][:, None] * w[:, :, 0] + theta["noise"][:, None] * w[:, :, 1]

    data = Observations(path()[:, None], ("x",), is_trajectory=True)
    bounds = {"memory": (-1.0, 1.0), "noise": (0.0, None)}
    problem = Problem(simulate, 2, scalars=("memory", "noise"), bounds=bounds)
    noise = Noise((0,), torch.device("cpu"))
    simulator = Source(problem, Units(data, noise.device))
    estimator = PanelSummary(simulator, SolvedSettings(), noise)
    near, wild = torch.tensor([[2.0, 0.5], [2.0, 4.0]], dtype=torch.float64)
    _, calibration = estimator.begin(Start(near, near[:0]))
    assert estimator.badness(near, calibration, 4) < estimator.badness(wild, calibration, 0.1)


def test_a_long_series_does_not_run_away_from_a_good_start(fit_path):
    def simulate(w, theta):
        pairs = zip(theta["memory"], w[:, :, 0], strict=True)
        states = np.array([signal.lfilter([1], [1, -memory], shocks) for memory, shocks in pairs])
        return states + theta["noise"][:, None] * w[:, :, 1]

    truth = {"memory": np.array([0.8]), "noise": np.array([0.7])}
    data = simulate(np.random.default_rng(0).normal(size=(1, 60_000, 2)), truth)[0]
    arguments = {"backend": "numpy", "init": {"memory": 0.8, "noise": 0.9}, "checks": False}
    estimates, _ = found(fit_path(data, simulate, max_iterations=8, **arguments))
    assert estimates == pytest.approx([0.8, 0.7], abs=0.02)


def test_fat_tails_do_not_push_a_garch_beyond_its_unit_root():
    case = series.garch(None)
    assert run_trial(case, 4, checks=False).distance(*case.reference()) < 1


def test_a_rough_plateau_is_left_by_its_edge():
    def cost(x):  # level below -2, but for a roughness as of chaos
        return 5 * (x[:, 0] + 2).clamp(min=0) + 0.1 * (1e6 * x[:, 0]).sin()

    start = torch.tensor([-9.0], dtype=torch.float64)
    assert float(Scans(cost, start).off_plateaus(0.05)) == pytest.approx(-2.2, abs=0.5)
