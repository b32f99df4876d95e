import io
from pathlib import Path

import numpy as np
import pytest

from ana_cli.assembly import assemble
from ana_cli.commands.config import compose_settings


def observations(*overrides):
    settings = compose_settings(list(overrides))
    return assemble(settings.problem, settings.data).observations


def numbers(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


@pytest.mark.parametrize("problem", ["cir", "poisson", "bimodal", "option", "heat"])
def test_the_file_reads_back_as_the_synthetic_data(simulate, problem):
    arguments = [f"problem={problem}", "data.size=60", "data.seed=3"]
    assert simulate(*arguments, "-o", "new (1).csv").status == 0
    made, read = observations(*arguments), observations(arguments[0], "data.path=new (1).csv")
    np.testing.assert_array_equal(read.outcomes, made.outcomes)
    if problem == "cir":
        np.testing.assert_allclose(read.dt, 0.01)


def test_true_values_and_a_simulator_that_prints(simulate):
    Path("loud.py").write_text(
        "def f(w, theta):\n    print('hello')\n    return theta['a'] + w[:, 0]\n"
    )
    outcome = simulate("problem.simulator=loud.py:f", "problem.noise_dim=1", "problem.values.a=7")
    values = numbers(outcome.out)
    assert (values.mean(), values.std()) == pytest.approx((7, 1), abs=0.15)
    assert "hello" in outcome.err


def test_a_fitted_run_gives_data_like_its_own(fit, simulate, result):
    fit("run")
    Path("observed.csv").unlink()
    assert len(numbers(simulate("run").out)) == 200
    values = numbers(simulate("run", "data.size=20000").out)
    estimates = [result("run")["parameters"][name]["estimate"] for name in "ab"]
    assert [values.mean(), values.std()] == pytest.approx(estimates, abs=0.015)
    assert simulate("run").out == simulate("run").out != simulate("run", "data.seed=1").out
    assert "The run decides" in simulate("run", "problem.values.a=1").err


def test_the_fits_seed_is_pointed_out(simulate):
    assert "data.seed" in simulate("problem=option", "seed=1").err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o observed.csv", "does not overwrite"),
        ("nowhere", "no folder"),
        ("observed.csv", "data.path=observed.csv"),
        ("resume=run", "ana-simulate DIR"),
        ("data.size=0", "data.size"),
    ],
)
def test_mistakes(simulate, contents, arguments, cause):
    before = contents(".")
    outcome = simulate(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert contents(".") == before


def test_a_vector_goes_from_true_values_through_a_fit_and_back(simulate, train, result):
    Path("pair.py").write_text("def simulate(w, theta):\n    return theta['μ'] + 0.1 * w\n")
    problem = ["problem=custom", "problem.simulator=pair.py:simulate", "problem.noise_dim=2"]
    problem += ["problem.scalars=[μ]", "problem.shapes.μ=2", "problem.values.μ=[3,-1]"]
    assert train(*problem, "hydra.run.dir=run").status == 0
    record = result("run")
    assert record["truth"] == {"μ[0]": 3, "μ[1]": -1}
    assert record["parameters"]["μ[1]"]["estimate"] == pytest.approx(-1, abs=0.02)
    for source in (problem, ["run"]):
        rows = np.loadtxt(simulate(*source).out.splitlines()[1:], delimiter=",")
        assert rows.mean(axis=0) == pytest.approx([3, -1], abs=0.03)
    assert "for your own simulator" in train("problem=cir", "problem.shapes.tau=2").err
