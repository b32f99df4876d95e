"""What every built-in model promises the fit."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from ana_cli.assembly import assemble, simulate_table
from ana_cli.errors import InputError
from ana_cli.runs.csv_text import write_table
from ana_cli.settings import DataSettings
from ana_cli.vectors import places

CASES = [
    "problem=cir",
    "problem=cir problem.synthetic_dt=0.1",
    "problem=cir problem.options.scheme=euler problem.options.substeps=3",
    "problem=poisson",
    "problem=poisson problem.options.sensors=[0.25,0.6] problem.values.noise=0.01",
    "problem=poisson law=dirichlet_123 problem.options.nodes=7",
    "problem=bimodal",
    "problem=option",
    "problem=heat",
    "problem=field problem.shapes.c=4 problem.values.noise=0.01",
    "problem=field problem.shapes.c=4 problem.options.dimension=2 problem.options.nodes=5",
]
BATCH = 6


@pytest.fixture(params=CASES)
def settings(request, problem_settings):
    return problem_settings(request.param)


@pytest.fixture
def assembly(settings):
    return assemble(settings, DataSettings(size=40))


def arguments(assembly, device="cpu"):
    """(w, theta[, context]) near the truth, with every parameter differing between rows."""
    rng, observed = np.random.default_rng(0), assembly.observations
    theta = assembly.problem.known | assembly.draw_truth(BATCH)
    theta = {name: value * rng.uniform(0.8, 1.2, BATCH) for name, value in theta.items()}
    whole, at = np.column_stack([*theta.values()]), places(theta, assembly.problem.shapes)
    theta = {name: whole[:, place] for name, place in at.items()}
    arrays = [rng.standard_normal((BATCH, assembly.problem.noise_dim))]
    if observed.is_series:
        theta["dt"] = observed.dt[:BATCH] * rng.uniform(0.5, 1, BATCH)
        arrays.append(observed.context[:BATCH])
    w, *context = (torch.tensor(array).to(device) for array in arrays)
    theta = {name: torch.tensor(value).to(device).requires_grad_() for name, value in theta.items()}
    return w, theta, *context


def test_output_matches_the_observations_and_inputs_are_left_alone(assembly):
    given, untouched = arguments(assembly), arguments(assembly)
    with torch.no_grad():
        x = assembly.problem.simulate(*given)
    assert x.dtype == torch.float64
    assert x.reshape(BATCH, -1).shape[1] == assembly.observations.outcomes.shape[1]
    assert len(assembly.observations.columns) == assembly.observations.outcomes.shape[1]
    torch.testing.assert_close(given, untouched, rtol=0, atol=0)


def test_rows_are_independent(assembly):
    w, theta, *context = arguments(assembly)
    together = assembly.problem.simulate(w, theta, *context)
    for row in range(BATCH):
        at = slice(row, row + 1)
        part = {name: value[at] for name, value in theta.items()}
        alone = assembly.problem.simulate(w[at], part, *(c[at] for c in context))
        torch.testing.assert_close(alone, together[at], rtol=1e-10, atol=1e-14)


def test_gradients_match_finite_differences(assembly):
    w, theta, *context = arguments(assembly)

    def simulate(*values):
        return assembly.problem.simulate(w, dict(zip(theta, values, strict=True)), *context)

    assert torch.autograd.gradcheck(
        simulate, tuple(theta.values()), fast_mode=True, check_forward_ad=True
    )


def test_values_and_gradients_stay_finite_far_from_the_truth(assembly):
    rng = np.random.default_rng(1)
    w, theta, *context = arguments(assembly)
    for _ in range(30):
        far = {
            name: value.detach() * torch.tensor(10 ** rng.uniform(-5, 5, value.shape))
            for name, value in theta.items()
            if name in places(assembly.problem.unknowns, assembly.problem.shapes)
        }
        leaves = [value.requires_grad_() for value in far.values()]
        x = assembly.problem.simulate(w, theta | far, *context)
        assert x.isfinite().all()
        assert all(slope.isfinite().all() for slope in torch.autograd.grad(x.sum(), leaves))


def test_runs_on_meta_tensors(assembly):
    x = assembly.problem.simulate(*arguments(assembly, "meta"))
    x.sum().backward()
    assert x.device.type == "meta"


def test_mixes_no_cpu_tensor_into_another_device(assembly):
    # Unlike plain meta tensors, fake ones refuse every operation across devices.
    w, theta, *context = arguments(assembly, "meta")
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        theta = {name: mode.from_tensor(value) for name, value in theta.items()}
        x = assembly.problem.simulate(mode.from_tensor(w), theta, *map(mode.from_tensor, context))
    assert x.device.type == "meta"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_agrees_with_the_cpu(assembly):
    on_gpu = assembly.problem.simulate(*arguments(assembly, "cuda"))
    torch.testing.assert_close(on_gpu.cpu(), assembly.problem.simulate(*arguments(assembly)))


def test_every_parameter_can_be_overridden_without_a_plus(settings):
    assert set(settings.values) == set(settings.bounds) == set(settings.init)
    assert set(settings.values) == set(settings.parameters)


def test_problem_holds_no_truth_of_an_unknown(assembly):
    assert not set(assembly.problem.known) & set(assembly.problem.unknowns)
    assert assembly.problem.init == {}


def test_unknown_option_is_refused(settings):
    with pytest.raises(InputError, match=r"problem\.options\.colour is not a setting"):
        assemble(replace(settings, options={"colour": 1}), DataSettings())


def test_simulated_file_reads_back_as_the_synthetic_data(settings, assembly, tmp_path):
    path = tmp_path / "simulated.csv"
    with path.open("w", newline="") as stream:
        write_table(stream, simulate_table(settings, DataSettings(size=40)))
    read = assemble(settings, DataSettings(path=str(path)))
    np.testing.assert_allclose(read.observations.outcomes, assembly.observations.outcomes, 1e-12)
    assert (
        read.observations.summary["rows_used"] == assembly.observations.summary["rows_used"] == 40
    )
    assert read.problem.noise_dim == assembly.problem.noise_dim
    if assembly.observations.is_series:
        np.testing.assert_allclose(read.observations.dt, assembly.observations.dt)
