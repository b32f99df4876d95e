"""Run folders from every released format still open, replot and resume."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ana_cli
from ana_cli.plots import draw_run

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("version-*/*/result.json"))
released = pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")


def test_the_folders_are_there():
    assert len(RUNS) >= 4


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
    for name, entry in written["distributions"].items():
        assert result.sample(5000)[name].mean() == pytest.approx(
            entry["mean"], abs=entry["std"] / 10
        )
    assert Path(folder / "report.html") in draw_run(folder)


@released
def test_it_resumes(run, tmp_path):
    folder, before = shutil.copytree(run, tmp_path / "run"), ana_cli.load(run)
    for simulators in run.parent.glob("*.py"):
        shutil.copy(simulators, tmp_path)
    command = [Path(sys.executable).with_name("ana-train"), f"resume={folder}"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    after = ana_cli.load(folder)
    assert after.status in ("converged", "max_iterations")
    # It went on from the checkpoint: a fresh start would have other timings.
    np.testing.assert_array_equal(
        after.metrics["seconds"][: before.iterations], before.metrics["seconds"]
    )
    for name, truth in after.truth.items():
        assert abs(after.parameters[name].estimate - truth) < 4 * after.parameters[name].stderr


def test_a_migrated_checkpoint_is_said_to_begin_again(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "version-1/scalars", tmp_path / "run")
    command = [Path(sys.executable).with_name("ana-train"), f"resume={folder}"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "format 1" in done.stdout
    assert any("began again" in warning for warning in ana_cli.load(folder).warnings)


def test_stored_runs_can_be_reused(tmp_path):
    old = Path(__file__).parent / "version-2"
    shutil.copy(old / "solver.py", tmp_path)
    config = shutil.copy(old / "black_box/config.yaml", tmp_path)
    settings = [f"reuse={old / 'black_box'}", "budget=0", "data.seed=1", "hydra.run.dir=new"]
    command = [Path(sys.executable).with_name("ana-train"), "--config", config, *settings]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    result = ana_cli.load(tmp_path / "new")
    assert result.runs.count == 0
    assert result.parameters["a"].estimate == pytest.approx(0.7, abs=0.03)
