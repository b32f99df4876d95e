import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import ana_cli


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


def test_a_result_can_be_read_sampled_saved_and_loaded(tmp_path, normal):
    data = pd.Series(normal[0], name="<height>")
    result = ana_cli.fit(
        line, data, noise_dim=1, distributions=["a"], values={"b": np.float64(0.5)}
    )
    assert isinstance(result, ana_cli.Result)
    assert result.distributions["a"].std == pytest.approx(0.75**0.5, rel=0.05)
    result.save(tmp_path / "run")
    loaded = ana_cli.load(tmp_path / "run")
    assert (loaded.distributions, loaded.fit) == (result.distributions, result.fit)
    assert loaded._observations.columns == ("<height>",)
    np.testing.assert_array_equal(loaded.sample(50, 3)["a"], result.sample(50, 3)["a"])
    assert loaded.sample(20_000)["a"].std() == pytest.approx(
        result.distributions["a"].std, rel=0.02
    )
    with pytest.raises(ana_cli.InputError):
        result.save(tmp_path / "run")


def test_a_series_with_its_own_steps(normal):
    def walk(w, theta, context):
        return context[:, 0] + theta["s"] * theta["dt"].sqrt() * w[:, 0]

    dt = np.exp(normal[1])
    path = torch.tensor(np.cumsum([0, *(3 * np.sqrt(dt) * normal[0])]))
    result = ana_cli.fit(
        walk, path, noise_dim=1, scalars="s", bounds={"s": (0, np.inf)}, context="previous", dt=dt
    )
    exact = 3 * np.sqrt(np.mean(normal[0] ** 2))
    assert result.parameters["s"].estimate == pytest.approx(exact, abs=0.01)
    assert result.data["rows_used"] == 2001


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": [1.0, np.nan] * 10}, "10 row.*NaN.*index 1"),
        ({"data": np.ma.masked_less(np.arange(20.0), 1)}, "1 row.*NaN"),
        ({"data": np.ones(20)}, "constant"),
        ({"data": np.arange(2.0)}, "too short"),
        ({"data": ["a"] * 20}, "real numbers"),
        ({"data": np.zeros((20, 2, 2))}, "shape"),
        ({"context": np.zeros(5)}, "context has 5 rows"),
        ({"context": "previous"}, "time step"),
        ({"context": "previous", "dt": [1, 2]}, "19 steps"),
        ({"context": "previous", "dt": 0}, "above zero"),
        ({"dt": 1}, "series"),
        ({"values": {"a": 1}}, "both known"),
        ({"scalars": []}, "Nothing is unknown"),
        ({"bounds": {"b": (1, 0)}}, r'bounds\["b"\] must have low below high'),
        ({"bounds": {"c": (0, 1)}}, "bounds names c"),
        ({"loss": "wgam"}, "Did you mean wgan"),
        ({"entropy": 1}, "every unknown is a scalar"),
        (
            {"entropy": 1, "scalars": ["b"], "distributions": ["a"]},
            "Bound each distribution on both sides",
        ),
        ({"bootstrap": 5}, "every unknown is a scalar"),
        ({"time_limit": 0}, "time_limit must be above zero"),
        ({"noise_dim": None}, "noise_dim must be"),
        ({"data": None}, "data is missing"),
        ({"options": {"scheme": "euler"}}, "built-in"),
        ({"data_options": {"unit": "percent"}}, "data is no path"),
        ({"scalars": 3}, "scalars must be a list"),
        ({"bounds": [0, 1]}, "bounds must be a mapping"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"data": np.arange(20.0), "noise_dim": 1, "scalars": ["a", "b"]} | change
    with pytest.raises(ana_cli.InputError, match=message):
        ana_cli.fit(line, **arguments)


def test_a_fit_leaves_the_callers_torch_as_it_was(normal):
    before = torch.get_rng_state(), torch.get_num_threads()
    ana_cli.fit(line, normal[0], noise_dim=1, scalars=["a", "b"], threads=2)
    assert torch.get_rng_state().equal(before[0])
    assert (torch.get_num_threads(), torch.is_grad_enabled()) == (before[1], True)


def test_a_fit_imports_neither_hydra_nor_the_compiler():
    program = (
        "import sys, ana_cli\n"
        "ana_cli.fit(lambda w, t: t['a'] + w[:, 0], range(20), noise_dim=1, scalars=['a'])\n"
        "print({'hydra', 'omegaconf', 'torch._dynamo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("method", ["solved", "alternating"])
@pytest.mark.filterwarnings("ignore:The fit")
def test_inference_mode_changes_nothing_even_with_constants_made_in_it(normal, method):
    def fit():
        scale, layer = torch.tensor([2.0]).double(), torch.nn.Linear(1, 1, bias=False).double()
        layer.weight.data.fill_(0.5)
        return ana_cli.fit(
            lambda w, theta: layer(theta["a"][:, None])[:, 0] + scale * theta["b"] * w[:, 0],
            normal[0, :200],
            noise_dim=1,
            scalars=["a", "b"],
            method=method,
            max_iterations=10,
        )

    with torch.inference_mode():
        inside = fit()
        assert torch.is_inference_mode_enabled()
        rows = inside.simulate()
    outside = fit()
    assert inside.parameters == outside.parameters
    assert rows.equals(outside.simulate())
