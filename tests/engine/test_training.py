"""The loop: every combination, stopping, divergence, resuming and devices."""

import itertools

import numpy as np
import pytest
import torch

import ana_cli
from ana_cli.engine import run_fit
from ana_cli.fitting.losses import load_loss
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.networks import apply_network
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import FitSettings
from ana_cli.solvers.optimizers import load_optimizer
from ana_cli.validation import METHODS, losses, optimizers
from benchmarks.fits import fit

PROBLEMS = ["cir", "poisson", "bimodal", "option"]
SHORT = ["data.size=100", "solved.max_iterations=2", "alternating.max_iterations=3"]


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


@pytest.mark.parametrize("loss", losses())
@pytest.mark.parametrize("method", METHODS)
def test_every_loss_runs_with_every_optimizer_and_problem(method, loss):
    shift = losses().index(loss)
    for index, problem in enumerate(PROBLEMS):
        optimizer = optimizers()[(index + shift) % 3]
        choices = [f"method={method}", f"loss={loss}", f"optimizer={optimizer}"]
        result = fit([f"problem={problem}", "checks=false", *SHORT, *choices]).result
        assert result.status in ("max_iterations", "converged") and result.iterations >= 2
        assert all(np.isfinite(column).all() for column in result.metrics.values())


@pytest.mark.parametrize(("method", "loss"), list(itertools.product(METHODS, losses())))
def test_every_loss_finds_a_mean_and_a_spread(normal, method, loss):
    observations = Observations(1 + normal[:1, :128].T, ("x",))
    problem = Problem(line, 1, ("a", "b"), bounds={"b": (0, None)}, init={"a": 0.3, "b": 1.5})
    settings = FitSettings(method, loss, "adam", checks=False)
    settings.alternating.max_iterations, settings.alternating.batch_size = 200, 128
    settings.alternating.learning_rate = settings.alternating.discriminator_learning_rate = 0.01
    a, b = run_fit(problem, observations, settings).parameters.values()
    expected = observations.outcomes.mean(), observations.outcomes.std()
    assert (a.estimate, b.estimate) == pytest.approx(expected, abs=0.12)


def stop_at(iteration, saved):
    def watcher(row, make_checkpoint):
        if row["iteration"] == iteration:
            saved.append(make_checkpoint())
        return bool(saved)

    return watcher


def assert_same(first, second):
    assert (first.status, first.simulations) == (second.status, second.simulations)
    assert (first.parameters, first.distributions) == (second.parameters, second.distributions)
    for name in first.metrics.keys() - {"seconds"}:
        np.testing.assert_array_equal(first.metrics[name], second.metrics[name])


@pytest.mark.parametrize("unknowns", [(("a", "b"), ()), (("b",), ("a",))])
def test_a_fit_resumes_bit_for_bit_from_every_stage(normal, unknowns):
    """The data are too skewed for the model, so that further starts are tried as well."""
    problem = Problem(lambda w, t: line(w, t).abs() + 0.3 * w[:, 1], 2, *unknowns)
    observations = Observations(-np.exp(normal[:1, :200].T) + 3, ("x",))
    settings = FitSettings(checks=False)
    settings.solved.max_iterations = 30
    checkpoints = []
    whole = run_fit(problem, observations, settings, lambda _, make: checkpoints.append(make()))
    for checkpoint in [*checkpoints[::6], checkpoints[-1]]:
        assert_same(run_fit(problem, observations, settings, checkpoint=checkpoint), whole)


def test_an_interrupted_fit_has_estimates_but_claims_no_errors(normal):
    problem, observations = Problem(line, 1, ("a", "b")), Observations(normal[:1].T, ("x",))
    result = run_fit(problem, observations, FitSettings(), stop_at(1, []))
    assert (result.status, result.fit) == ("interrupted", None)
    assert result.parameters["a"].estimate == pytest.approx(0, abs=0.5)
    assert result.parameters["a"].stderr is None


def test_seeds_decide_the_result(normal):
    first, again, other = (
        ana_cli.fit(line, normal[0], noise_dim=1, scalars=["a", "b"], seed=seed)
        for seed in (1, 1, 2)
    )
    assert_same(first, again)
    assert first.parameters != other.parameters


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("failures", "status"), [(2, "max_iterations"), (10**9, "failed")])
def test_divergence_is_rolled_back_or_reported(normal, method, failures, status):
    left = [0]

    def simulate(w, theta):
        left[0] -= 1
        return line(w, theta) * (np.nan if left[0] >= 0 else 1)

    def spoil(row, _):
        left[0] = failures if row["iteration"] == 1 else left[0]

    settings = FitSettings(method, checks=False)
    settings.solved.max_iterations = settings.alternating.max_iterations = 2
    problem = Problem(simulate, 1, ("a", "b"))
    result = run_fit(problem, Observations(normal[:1].T, ("x",)), settings, spoil)
    assert result.status.replace("converged", "max_iterations") == status
    assert result.metrics["iteration"].tolist() == [1, 2]
    assert np.isfinite([one.estimate for one in result.parameters.values()]).all()
    assert ("NaN at a=" in result.message) == (status == "failed")


def test_trial_steps_back_off_from_where_the_simulator_is_undefined(normal):
    result = ana_cli.fit(
        lambda w, theta: theta["v"].sqrt() * w[:, 0],
        0.01 * normal[0],
        noise_dim=1,
        scalars=["v"],
        init={"v": 1.0},
    )
    assert result.parameters["v"].estimate == pytest.approx(1e-4 * normal[0].var(), rel=0.01)


@pytest.mark.parametrize("response", [lambda a: 1 / a, lambda a: -a.tanh() / 2])
def test_a_runaway_is_not_called_converged(normal, response):
    result = ana_cli.fit(
        lambda w, theta: response(theta["a"]) + w[:, 0],
        normal[0] - 1,
        noise_dim=1,
        scalars=["a"],
        bounds={"a": (0, None)},
    )
    assert result.status == "failed"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [*PROBLEMS, "heat", "poisson law=gaussian_2d"])
def test_no_tensor_is_made_on_the_default_device(method, problem):
    """With meta as the default, any tensor that is not placed on purpose fails the fit."""
    overrides = [*f"problem={problem}".split(), f"method={method}", *SHORT]
    fitted = fit([*overrides, "checks=false"])
    settings = FitSettings(method)
    settings.solved.max_iterations, settings.alternating.max_iterations = 12, 3
    with torch.device("meta"):
        result = run_fit(fitted.assembly.problem, fitted.assembly.observations, settings)
    assert result.fit is not None


def test_the_tensor_code_stays_on_the_device_of_its_inputs():
    def ones(*shape):
        return torch.ones(*shape, dtype=torch.float64, device="meta")

    noise = Noise((0,), torch.device("meta"))
    outputs = apply_network(ones(941), noise.even_normal(8, 3))
    results = [load_loss(name).discriminator_loss(outputs, outputs) for name in losses()]
    law = Mixture(ones(4), ones(4, 2), ones(4, 2, 2))
    results += [law.moved(law.step_units()).log_density(law.draw(noise.normal(8, 3)))]
    for name in ("adam", "rmsprop"):
        results.append(load_optimizer(name).step(lambda x: (0.0, x), ones(3), 0.1, {}))
    assert {result.device.type for result in results} == {"meta"}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_cuda_agrees_with_the_cpu(method, problem):
    overrides = [f"problem={problem}", f"method={method}", "alternating.max_iterations=20"]
    cpu, cuda = (fit([*overrides, f"device={device}"]).result for device in ("cpu", "cuda"))
    for name, one in cpu.parameters.items():
        assert cuda.parameters[name].estimate == pytest.approx(one.estimate, rel=0.05)
    for name, law in cpu.distributions.items():
        assert cuda.distributions[name].mean == pytest.approx(law.mean, abs=0.1 * law.std)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_cuda_without_a_gpu_is_an_error(normal):
    with pytest.raises(ana_cli.InputError, match="no CUDA GPU"):
        ana_cli.fit(line, normal[0], noise_dim=1, scalars=["a", "b"], device="cuda")
