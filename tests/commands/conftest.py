import csv
import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from ana_cli import engine
from ana_cli.commands import simulate as simulate_command
from ana_cli.commands import train as train_command

# Once the run named in `ambush` has a checkpoint, the simulator signals from within the fit.
MODEL = """\
import json
import os
from pathlib import Path

HERE = Path(__file__).parent
calls = 0


def simulate(w, theta):
    spring()
    return theta["a"] + theta["b"] * w[:, 0]


def spring():
    global calls
    try:
        plan = json.loads((HERE / "ambush").read_text())
    except FileNotFoundError:
        return
    calls += any((HERE / plan["run"]).glob("checkpoints/*.pt"))
    if calls == 10:
        (HERE / "ambush").unlink()
        os.kill(os.getppid() if plan["parent"] else os.getpid(), plan["signal"])
"""
PROBLEM = """\
problem:
  simulator: model.py:simulate
  noise_dim: 1
  scalars: [a, b]
  bounds: {b: [0, null]}
data: {path: observed.csv}
plots: false
checks: false
alternating: {max_iterations: 30, batch_size: 32}
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """A user's working directory: a simulator, its settings and 200 observations."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    Path("model.py").write_text(MODEL)
    Path("problem.yaml").write_text(PROBLEM)
    values = np.random.default_rng(0).normal(3, 0.5, 200)
    np.savetxt("observed.csv", values, header="x", comments="")
    return tmp_path


def _in_process(main, capfd):
    def run(*arguments):
        capfd.readouterr()
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def train(capfd):
    return _in_process(train_command.main, capfd)


@pytest.fixture
def simulate(capfd):
    return _in_process(simulate_command.main, capfd)


@pytest.fixture
def fit(train):
    """Fit the user's problem in the folder named first."""

    def run(folder, *arguments, command=train):
        key = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        return command("--config", "problem.yaml", f"{key}={folder}", *arguments)

    return run


@pytest.fixture
def spawn():
    """`ana-train` in a process of its own."""

    def run(*arguments):
        command = [sys.executable, "-m", "ana_cli.commands.train", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture
def ambush():
    def plan(run, number, *, parent=False):
        Path("ambush").write_text(json.dumps({"run": run, "signal": number, "parent": parent}))

    return plan


@pytest.fixture
def at_iteration(monkeypatch):
    """Act once, when a fit reaches that iteration. By default, press Ctrl-C."""
    run_fit = engine.run_fit

    def plan(iteration, action=lambda: signal.raise_signal(signal.SIGINT)):
        waiting = [action]

        def watched_fit(problem, observations, settings, watcher, checkpoint):
            def watch(row, make_checkpoint):
                if row["iteration"] == iteration and waiting:
                    waiting.pop()()
                return watcher(row, make_checkpoint)

            return run_fit(problem, observations, settings, watch, checkpoint)

        monkeypatch.setattr(engine, "run_fit", watched_fit)

    return plan


@pytest.fixture
def result():
    return lambda folder: json.loads(Path(folder, "result.json").read_text())


@pytest.fixture
def answer(result):
    """Every digit of a run but its timings."""

    def read(folder):
        record = result(folder)
        del record["seconds"], record["total_seconds"]
        with Path(folder, "metrics.csv").open() as stream:
            rows = [row | {"seconds": None} for row in csv.DictReader(stream)]
        samples = Path(folder, "samples.csv")
        return record, rows, samples.read_bytes() if samples.exists() else None

    return read


@pytest.fixture
def contents():
    def read(folder):
        files = (path for path in Path(folder).rglob("*") if path.name != ".lock")
        return {path: path.read_bytes() for path in files if path.is_file()}

    return read
