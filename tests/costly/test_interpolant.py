"""Deterministic solvers, which are fitted through an interpolant."""

import numpy as np
import pytest
import torch
from scipy import optimize, signal

import ana_cli
from ana_cli.solvers.kernel_interpolant import KernelInterpolant, Tuning, tune
from benchmarks.cases import interpolants
from benchmarks.gauntlet import black_boxes

POSITIVE = (0, None)
DOSES = np.tile([0.02, 0.06, 0.1, 0.2, 0.5, 1.1], 4)


def noisy(x, w, theta):
    return x + theta["noise"].view(-1, *[1] * (x.ndim - 1)) * w.view(x.shape)


def saturation(theta, rng, dose):
    return theta["top"] * dose[0] / (theta["half"] + dose[0])


@pytest.fixture
def assay(fit):
    def assay(seed=0, simulate=saturation, **arguments):
        data = 200 * DOSES / (0.07 + DOSES) + np.random.default_rng(seed).normal(0, 8, len(DOSES))
        names = ["top", "half", "noise"]
        usual = {"scalars": names, "bounds": dict.fromkeys(names, POSITIVE), "budget": 200}
        result = fit(simulate, data, context=DOSES, observe=noisy, noise_dim=1, **usual | arguments)
        return result, optimize.curve_fit(lambda x, a, b: a * x / (b + x), DOSES, data, (200, 0.1))

    return assay


def is_near(result, exact, errors=0.1):
    values, covariance = exact
    estimates = [result.parameters[name].estimate for name in ("top", "half")]
    return bool((np.abs(estimates - values) < errors * np.sqrt(np.diag(covariance))).all())


def test_leaving_one_out_agrees_with_fitting_without_it():
    x = torch.tensor(np.random.default_rng(0).normal(size=(30, 2)))
    y, slack, tuning = x.sin(), torch.zeros_like(x[:, 0]), Tuning(x.new_tensor([1.0, 2.0]), 1e-6)
    without = KernelInterpolant(x[1:], y[1:], slack[1:], tuning)
    np.testing.assert_allclose(
        KernelInterpolant(x, y, slack, tuning).left_out[:1], without(x[:1]), atol=1e-4
    )


def test_the_error_falls_faster_than_a_cubics_and_an_idle_input_is_found():
    points, errors = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (600, 3))), []
    values = (3 * points[:, :1]).sin() * points[:, 1:2].exp()
    for count in (30, 120):
        x, y, ones = points[:count], values[:count], points.new_ones(count)
        tuning = tune(x, y, ones, 0 * ones)
        errors.append((KernelInterpolant(x, y, 0 * ones, tuning)(points) - values).abs().median())
    assert errors[1] < errors[0] / 16
    assert tuning.lengths[2] > 10 * tuning.lengths[0]


@pytest.mark.parametrize("budget", [80, 300])
def test_a_law_with_two_modes_from_few_solves(budget):
    found = interpolants.poisson("bimodal", budget, 2)
    assert (found["status"], found["adequate"], found["warnings"]) == ("converged", True, [])
    assert found["w1"] < 1.5 * found["floor"] and found["runs"] <= budget


def test_the_series_that_judges_darcy_flow_is_its_finite_elements():
    k = black_boxes.darcy_law(3, np.random.default_rng(0))
    exact = [black_boxes.example("darcy")["solve"]({"k": one}, None) for one in k]
    found = black_boxes.batched_darcy(torch.zeros(3, 9), {"k": torch.tensor(k)})
    np.testing.assert_allclose(found, exact, rtol=1e-6)


def test_it_is_least_squares_with_noise_on_top(assay):
    calls = []
    result, exact = assay(simulate=lambda *given: calls.append(1) or saturation(*given))
    assert is_near(result, exact) and result.fit.adequate
    assert len(calls) == result.runs.count <= 200 and result.runs.interpolant_error < 0.02
    assert result.simulate(repeats=40)["x"].mean() == pytest.approx(
        np.mean(200 * DOSES / (0.07 + DOSES)), abs=5
    )


def test_new_data_are_fitted_from_old_runs_alone(assay, tmp_path):
    assay(budget=None)[0].save(tmp_path / "first")
    result, exact = assay(seed=1, reuse=tmp_path / "first", budget=0)
    assert is_near(result, exact, 0.2) and result.status == "converged"
    assert result.runs.count == 0 < result.runs.reused


def test_old_runs_that_lie_elsewhere_give_no_confident_answer(fit, tmp_path):
    def solve(theta, rng):
        return [np.sin(theta["a"]) + 2 * theta["a"], theta["a"] ** 2]

    def fit_at(a, **arguments):
        data = solve({"a": a}, None) + 0.01 * np.random.default_rng(0).normal(size=(50, 2))
        return fit(
            solve,
            data,
            scalars=["a"],
            values={"noise": 0.01},
            observe=noisy,
            noise_dim=2,
            **arguments,
        )

    fit_at(0.5, budget=60, init={"a": 0.5}, store=tmp_path)
    far = fit_at(4.0, budget=0, reuse=tmp_path)
    assert far.status != "converged" and "beyond every run" in " ".join(far.warnings)
    assert fit_at(4.0, budget=80, reuse=tmp_path).parameters["a"].estimate == pytest.approx(
        4, abs=1e-3
    )


def test_a_solver_too_rough_for_its_budget_is_said_to_be(fit):
    def solve(theta, rng):
        return theta["a"] + 0.3 * np.sin(4000 * theta["a"])

    data = np.random.default_rng(0).normal(0.5, 0.1, 100)
    result = fit(
        solve, data, scalars=["a"], values={"noise": 0.1}, observe=noisy, noise_dim=1, budget=60
    )
    assert result.status == "max_iterations" and "held-out runs" in " ".join(result.warnings)


def test_trajectories_with_their_own_doses_and_lengths_match_the_batched_fit(fit):
    def solve(theta, rng, doses):
        return signal.lfilter([1], [1, -np.exp(-theta["rate"])], doses[:, 0])

    def batched(w, theta, doses):
        levels = [
            solve({"rate": rate}, None, own) for rate, own in zip(theta["rate"], doses, strict=True)
        ]
        return levels + 0.2 * w[:, :, 0]

    rng, lengths = np.random.default_rng(0), [6, 9] * 6
    doses = [np.eye(length)[:, :1] * (5 + 5 * (index % 3)) for index, length in enumerate(lengths)]
    data = np.concatenate([solve({"rate": rng.lognormal(-1, 0.3)}, None, own) for own in doses])
    data += 0.2 * rng.normal(size=len(data))
    design = {
        "trajectory": True,
        "group": np.arange(12).repeat(lengths),
        "context": np.concatenate(doses),
    }
    design |= {"distributions": ["rate"], "bounds": {"rate": POSITIVE}, "noise_dim": 1}
    ours = fit(solve, data, observe=noisy, values={"noise": 0.2}, budget=300, **design)
    theirs = fit(batched, data, backend="numpy", **design).distributions["rate"]
    law, error = ours.distributions["rate"], theirs.mean_estimate.stderr
    assert (law.mean, law.std) == pytest.approx((theirs.mean, theirs.std), abs=error / 3)


def test_a_fault_in_observe_is_named(fit):
    with pytest.raises(ana_cli.SimulatorError, match=r"observe= returned \(\d+, 2\)"):
        fit(
            lambda theta, rng: theta["a"],
            np.arange(30.0),
            scalars=["a"],
            observe=lambda x, w, theta: w,
            noise_dim=2,
        )


def test_a_misfit_of_a_rough_interpolant_is_not_blamed_on_the_model_alone():
    found = interpolants.poisson("bimodal", 24, seed=0)
    assert found["adequate"] is False
    assert any("the interpolant's fault" in warning for warning in found["warnings"])
