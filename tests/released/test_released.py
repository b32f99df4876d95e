"""Run folders from every released format still open, replot and resume."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ana_cli
from ana_cli.commands import train
from ana_cli.plots import draw_run
from ana_cli.runs.formats import FORMAT_VERSION

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("version-*/*/result.json"))
released = pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")


def test_the_folders_are_there():
    versions = {run.parent.name for run in RUNS}
    assert versions == {f"version-{number + 1}" for number in range(FORMAT_VERSION)}


@released
def test_it_opens_and_replots(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    written, result = json.loads((run / "result.json").read_text()), ana_cli.load(folder)
    assert result.status == written["status"]
    for name, entry in written["parameters"].items():
        found = result.parameters[name]
        assert (found.estimate, found.stderr) == (entry["estimate"], entry.get("stderr"))
    if (run / "groups.csv").exists():
        table = pd.read_csv(run / "groups.csv", index_col=0)
        np.testing.assert_allclose(result.groups()[table.columns], table)
    if (run / "states.csv").exists():
        table = pd.read_csv(run / "states.csv")
        np.testing.assert_allclose(result.states()["level"], table["level"])
    if (run / "posterior.csv").exists():
        table = pd.read_csv(run / "posterior.csv")
        np.testing.assert_allclose(result.posterior(len(table)).mean(), table.mean())
    assert result.log_likelihood == written.get("log_likelihood")
    for name, entry in written["distributions"].items():
        assert result.sample(5000)[name].mean() == pytest.approx(
            entry["mean"], abs=entry["std"] / 10
        )
    assert Path(folder / "report.html") in draw_run(folder)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def resumed(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    for simulators in run.parent.glob("*.py"):
        shutil.copy(simulators, tmp_path)
    if (petab := run.parent / "tank").exists():
        shutil.copytree(petab, tmp_path / "tank")
    train.main([f"resume={folder}", "plots=false", "time_limit=null"])
    return ana_cli.load(folder)


def analysis_of_variance(result):
    seen, law = result._observations, result.distributions["a"]
    table = seen.outcomes.reshape(len(seen.lengths), -1)
    within = table.var(axis=1, ddof=1).mean()
    spread = np.sqrt(table.mean(axis=1).var() - within / table.shape[1])
    found = law.mean_estimate, law.std_estimate, result.parameters["b"]
    for one, exact in zip(found, (table.mean(), spread, np.sqrt(within)), strict=True):
        assert one.estimate == pytest.approx(exact, abs=one.stderr / 3)


def moments_of_the_steps(result):
    steps = np.diff(result._observations.outcomes[:, 0], prepend=0)
    for one, exact in zip(result.parameters.values(), (steps.mean(), steps.std()), strict=True):
        assert one.estimate == pytest.approx(exact, abs=one.stderr / 2)


def laws_of_the_modes(result):
    for name, true in result._diagnostics.true_samples.items():
        law = result.distributions[name]
        # 100 rows leave a tenth of a spread in the mean.
        assert (law.mean, law.std) == pytest.approx((true.mean(), true.std()), abs=true.std() / 3)
    assert len(result.distributions) == len(result._diagnostics.true_samples) == 6


def moments_of_the_rows(result):
    seen, law = result._observations.outcomes, result.distributions["a"]
    # Two standard errors: its own limit of 400 iterations ends it early.
    assert (law.mean, law.std) == pytest.approx((seen.mean(), (seen.var() - 0.25) ** 0.5), abs=0.15)


def as_its_twin(name):
    def judge(result):
        finished = ana_cli.load(Path(__file__).parent / "version-3" / name)
        for key, one in finished.parameters.items():
            found = result.parameters[key]
            assert found.estimate == pytest.approx(one.estimate, abs=one.stderr / 3)

    return judge


JUDGES = {
    "interrupted_step": as_its_twin("step"),
    "interrupted_direct": as_its_twin("solver"),
    "interrupted_posterior": as_its_twin("posterior"),
    "networks": moments_of_the_rows,
    "groups": analysis_of_variance,
    "trajectory": moments_of_the_steps,
    "field": laws_of_the_modes,
}


@released
def test_it_resumes(run, tmp_path):
    before, after = ana_cli.load(run), resumed(run, tmp_path)
    assert after.status in ("converged", "max_iterations")
    if before.runs is None:  # it went on from the checkpoint: a fresh start has other timings
        np.testing.assert_array_equal(
            after.metrics["seconds"][: before.iterations], before.metrics["seconds"]
        )
    else:
        was, now = ((at / "simulations.jsonl").read_bytes() for at in (run, tmp_path / "run"))
        assert now.startswith(was)
        assert before.runs.count <= after.runs.count == now.count(b'"seed":') - 1
        assert after.runs.count <= (after.runs.budget or math.inf)
    for name, truth in after.truth.items():
        assert abs(after.parameters[name].estimate - truth) < 4 * after.parameters[name].stderr
    if run.name in JUDGES:
        JUDGES[run.name](after)


def test_a_migrated_checkpoint_is_said_to_begin_again(tmp_path):
    after = resumed(Path(__file__).parent / "version-1/scalars", tmp_path)
    assert any("began again" in warning for warning in after.warnings)


@pytest.mark.parametrize(
    ("run", "expected", "tolerance"),
    [("black_box", {"a": 0.7}, 0.03), ("random_box", {"a": 0.5, "b": 1.5}, 0.5)],
)
def test_stored_runs_can_be_reused(tmp_path, run, expected, tolerance):
    old = Path(__file__).parent / "version-2"
    for simulators in old.glob("*.py"):
        shutil.copy(simulators, tmp_path)
    config = shutil.copy(old / run / "config.yaml", tmp_path)
    settings = [f"reuse={old / run}", "budget=0", "data.seed=1", "hydra.run.dir=new"]
    train.main(["--config", str(config), *settings, "plots=false"])
    result = ana_cli.load(tmp_path / "new")
    assert result.runs.count == 0
    found = {name: one.estimate for name, one in result.parameters.items()}
    assert found == pytest.approx(expected, abs=tolerance)
