"""Runs that fail, and outside programs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ana_cli
from ana_cli.blackbox.command import parse_numbers
from ana_cli.blackbox.protocol import Failure
from ana_cli.commands.simulate import main as simulate_command

EXAMPLES = Path(__file__).parents[2] / "examples"
# The third, fifth and seventh runs fail, each in its own way, and the fifth leaves a child behind.
SOLVER = """\
import json, os, subprocess, sys, time
theta = json.load(sys.stdin)["theta"]
with open("calls", "ab") as log:
    log.write(b".")
    count = log.tell()
print("mesh [red]<b>", sys.argv[1], file=sys.stderr, flush=True)
if count == 3:
    sys.exit(4)
if count == 5:
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    open("child.tmp", "w").write(str(child.pid))
    os.rename("child.tmp", "child")
    time.sleep(600)
print("Iteration 1" if count == 7 else f"{theta['a']}, {theta['a'] ** 2}")
"""
OBSERVE = "def observe(x, w, theta):\n    return x + 0.1 * w\n"
COMMAND = ["problem.observe=noise.py:observe", "problem.noise_dim=2", "problem.scalars=[a]"]
COMMAND += ["data.path=pairs.csv", "budget=50", "hydra.run.dir=run"]


def gaussian(theta, rng):
    return theta["a"] + theta["b"] * rng.normal()


@pytest.fixture
def command(project):
    Path("solver.py").write_text(SOLVER)
    Path("noise.py").write_text(OBSERVE)
    pairs = [0.7, 0.49] + 0.1 * np.random.default_rng(0).normal(size=(50, 2))
    np.savetxt("pairs.csv", pairs, delimiter=",")
    return [
        f"problem.command=[{sys.executable},-S,solver.py,'$(touch pwned); ${{HOME}}']",
        *COMMAND,
    ]


def test_a_commands_failures_are_counted_shown_and_tried_again(
    project, command, has_ended, monkeypatch
):
    assert project.train(*command, "run_time_limit=2") == 0
    result = ana_cli.load("run")
    assert result.parameters["a"].estimate == pytest.approx(0.7, abs=0.03)
    assert result.runs.failed == {"crash": 1, "time limit": 1, "unreadable output": 1}
    assert result.runs.count == project.calls <= 50
    assert result.runs.given_up == 1  # the fifth run is the retry of the third
    (warning,) = result.warnings
    assert "exit status 4" in warning and "Iteration 1" in warning and "At a=" in warning
    assert warning.count("mesh [red]<b> $(touch pwned); ${HOME}") == 3
    assert "[red]&lt;b&gt;" in Path("run/report.html").read_text() and not Path("pwned").exists()
    assert has_ended(int(Path("child").read_text()))

    calls = project.calls
    ana_cli.load("run").plot()
    assert project.calls == calls
    monkeypatch.chdir("run")  # the command is run from where the fit began
    simulate_command([".", "data.size=3", "-o", "new.csv"])
    assert np.loadtxt("new.csv", delimiter=",", skiprows=1) == pytest.approx(
        np.tile([0.7, 0.49], (3, 1)), abs=0.4
    )


def test_children_end_when_the_fit_is_killed(project, command, has_ended):
    fitting, deadline = project.start(*command), time.monotonic() + 120
    while not Path("child").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    fitting.kill()
    fitting.communicate()
    assert has_ended(int(Path("child").read_text()))


def test_a_function_that_crashes_or_hangs_costs_one_run_each(normal_fit, tmp_path):
    def simulate(theta, rng):
        for name, fault in (("crash", os.abort), ("hang", lambda: time.sleep(600))):
            if not (tmp_path / name).exists():
                (tmp_path / name).touch()
                fault()
        return gaussian(theta, rng)

    result = normal_fit(simulate, run_time_limit=2)
    assert result.runs.failed == {"crash": 1, "time limit": 1}
    assert "signal 6" in result.warnings[0]
    assert result.parameters == normal_fit(gaussian).parameters


def test_failures_at_the_answer_are_said_to_bias_it(normal_fit):
    def simulate(theta, rng):
        return x if (x := gaussian(theta, rng)) < 3 else np.nan

    result = normal_fit(simulate)
    assert result.runs.given_up == result.runs.failed["NaN or infinity"] > 10
    assert "the answer is biased" in result.warnings[-1]


def test_an_outage_stops_the_fit_before_the_budget_is_gone_and_it_can_go_on(normal_fit, tmp_path):
    calls, is_down = [], [True]

    def simulate(theta, rng):
        calls.append(1)
        if is_down[0] and len(calls) > 300:
            raise OSError("no licence")
        return gaussian(theta, rng)

    with pytest.raises(ana_cli.SimulatorError, match="no licence"):
        normal_fit(simulate, store=tmp_path)
    assert len(calls) < 400
    is_down[0] = False
    assert normal_fit(simulate, store=tmp_path).parameters == normal_fit(gaussian).parameters


@pytest.mark.parametrize(
    ("simulate", "words"),
    [
        (lambda theta, rng: [1.5, 2.5], "It gave 2 number.s., but the observations have 1"),
        (lambda theta, rng: None, "It gave None, not numbers"),
        (lambda theta, rng: theta["c"], "KeyError: 'c'"),
        (["no-such-program"], "sought on the PATH"),
        (["python solver.py"], "No shell splits it"),
        ([], "must be a program"),
    ],
)
def test_a_simulator_that_never_works_is_an_error(normal_fit, simulate, words):
    with pytest.raises(ana_cli.InputError, match=words):
        normal_fit(simulate)


def test_numbers_are_read_as_programs_print_them():
    assert parse_numbers(b"\xef\xbb\xbf 1.5D+2,\t-.5 ,3e-1\r\n4.,\n") == [150, -0.5, 0.3, 4]
    assert np.isnan(parse_numbers(b"NA -nan")).all()


@pytest.mark.parametrize(
    "printed", [b"", b"1,,2", b"1_000", b"[1] 2", b"1.2.3", b"0x10", "٣".encode()]
)
def test_anything_else_is_unreadable(printed):
    with pytest.raises(Failure):
        parse_numbers(printed)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_compiled_example_runs_from_its_files_folder(project):
    shutil.copytree(EXAMPLES / "compiled", "example")
    subprocess.run(["cc", "-O2", "-o", "beam", "beam.c"], cwd="example", check=True)
    assert (
        project.train("--config", "example/problem.yaml", "hydra.run.dir=run", "plots=false") == 0
    )
    found = ana_cli.load("run").parameters
    for name, truth in {"stiffness": 25, "damage": 0.4, "noise": 1e-4}.items():
        assert abs(found[name].estimate - truth) < 3 * found[name].stderr < truth


def test_rows_that_observe_spoils_are_not_left_out_in_silence(normal_fit):
    def observe(x, w, theta):
        return x.where(w[:, 0] < 2, np.nan)

    result = normal_fit(gaussian, observe=observe, noise_dim=1)
    assert "may bias the answer" in result.warnings[-1]
