"""Trajectories and groups, from a file to a run folder and back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

MODELS = """\
import torch


def walk(w, theta):
    return (theta["a"][:, None] + theta["b"][:, None] * w[:, :, 0]).cumsum(dim=1)


def last(paths):
    return paths[:, -1]


def dosed(w, theta, context):
    return theta["a"][:, None] * context[:, :, 1].cumsum(dim=1) + theta["b"][:, None] * w[:, :, 0]
"""
WALK = ["problem.simulator=models.py:walk", "problem.trajectory=true", "data.path=walk.csv"]
DOSED = ["problem.simulator=models.py:dosed", "problem.trajectory=true", "data.path=dosed.csv"]
DOSED += ["problem.group=ID", "problem.context=[TIME,AMT]", "problem.scalars=[b]"]
DOSED += ["problem.distributions=[a]"]
designs = pytest.mark.parametrize("design", [WALK, DOSED], ids=["trajectory", "groups"])


@pytest.fixture(autouse=True)
def files(here):
    rng = np.random.default_rng(0)
    Path("models.py").write_text(MODELS)
    pd.DataFrame({"x": rng.normal(1, 0.5, 60).cumsum()}).to_csv("walk.csv", index=False)
    lines = ["ID,TIME,AMT,DV,EVID"]
    for subject, level in enumerate(rng.normal(2, 0.4, 24)):
        for dose in range(1 + subject % 3):
            lines.append(f"{subject},{12 * dose},10,.,1")
            for hour in (1, 4):
                value = rng.normal(10 * level * (dose + 1), 0.5)
                lines.append(f"{subject},{12 * dose + hour},.,{value},0")
    Path("dosed.csv").write_text("\n".join(lines))


@designs
def test_an_interrupted_run_ends_as_an_undisturbed_one(fit, train, answer, at_iteration, design):
    assert fit("undisturbed", *design, "checks=true").status == 0
    at_iteration(2)
    assert fit("run", *design, "checks=true").status == 130
    assert "Resuming after iteration 2." in train("resume=run").out
    assert answer("run") == answer("undisturbed")


def test_a_trajectory_gets_its_report_and_simulates(fit, simulate, result):
    fit("run", *WALK, "problem.summaries=models.py:last", "checks=true", "plots=true")
    steps = np.diff(pd.read_csv("walk.csv")["x"], prepend=0)
    estimates = [one["estimate"] for one in result("run")["parameters"].values()]
    assert estimates == pytest.approx([steps.mean(), steps.std()], abs=0.03)
    assert {"fit.png", "memory.png"} <= {path.name for path in Path("run/plots").iterdir()}
    assert simulate("run", "data.size=2000", "-o", "more.csv").status == 0
    steps = pd.read_csv("more.csv")["x"].diff()
    assert [steps.mean(), steps.std()] == pytest.approx(estimates, abs=0.04)


def test_doses_add_up_and_simulated_groups_can_be_fitted(fit, simulate, result):
    fit("run", *DOSED, "checks=true", "plots=true")
    data, table = pd.read_csv("dosed.csv", na_values="."), pd.read_csv("run/groups.csv")
    own = (data["DV"] / data["AMT"].fillna(0).groupby(data["ID"]).cumsum()).groupby(data["ID"])
    assert table["a"].to_numpy() == pytest.approx(own.mean(), abs=0.03)
    assert table["rows"].tolist() == [2, 4, 6] * 8
    assert "mean of a" in Path("run/report.html").read_text()
    assert simulate("run", "data.size=200", "-o", "more.csv").status == 0
    assert fit("again", *DOSED, "data.path=more.csv").status == 0
    first, second = (result(run)["distributions"]["a"] for run in ("run", "again"))
    assert [second["mean"], second["std"]] == pytest.approx([first["mean"], first["std"]], abs=0.1)


def test_a_sweep_resamples_groups(fit):
    assert fit("sweep", "-m", *DOSED, "replicate=range(3)", "plots=true").status == 0
    table = pd.read_csv("sweep/summary.csv")
    assert table["status"].tolist() == ["converged"] * 3


def test_a_missing_label_is_named_by_its_line(fit):
    Path("dosed.csv").write_text(Path("dosed.csv").read_text().replace("\n1,1,", "\n,1,"))
    done = fit("run", *DOSED)
    assert done.status == 2
    assert "first in row 6" in " ".join(done.err.split())


def test_further_doses_that_the_simulator_cannot_see_are_pointed_out(fit):
    pd.read_csv("dosed.csv").assign(ADDL=lambda t: 3 * t["EVID"], SS=0).to_csv(
        "dosed.csv", index=False
    )
    said = " ".join(fit("run", *DOSED).out.split())
    assert '"ADDL" changes the doses' in said
    assert '"SS"' not in said


@pytest.mark.parametrize(
    ("example", "truth"),
    [
        ("volatility", {"mean": -1, "memory": 0.95, "shock": 0.25}),
        ("epidemic", {"gamma": 0.5}),  # published fits have an illness of about two days
        ("population_pk", {"error": 0.15}),
    ],
)
def test_an_example_runs_with_one_command(train, result, example, truth):
    config = Path(__file__).parents[2] / "examples" / example / "problem.yaml"
    assert train("--config", str(config), "hydra.run.dir=run", "plots=false").status == 0
    found = result("run")
    assert found["status"] == "converged"
    for name, value in truth.items():
        scalar = found["parameters"][name]
        assert abs(scalar["estimate"] - value) < 3 * scalar["stderr"] < abs(value)


def test_text_in_a_column_of_further_doses_does_not_refuse_the_file(fit):
    pd.read_csv("dosed.csv").assign(RATE="bolus", SS=".").to_csv("dosed.csv", index=False)
    done = fit("run", *DOSED)
    assert done.status == 0
    assert '"RATE" changes the doses' in " ".join(done.out.split())
    assert '"SS"' not in done.out
