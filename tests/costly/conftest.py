import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import ana_cli

# It logs each call. At the call that `ambush` names, it signals the process named there.
MODEL = """\
import json
import os
from contextlib import suppress
from pathlib import Path

from parts import centre

HERE = Path(os.environ["PROJECT"])


def simulate(theta, rng):
    with open(HERE / "calls", "ab") as log:
        log.write(b".")
        count = log.tell()
    if (HERE / "ambush").exists():
        plan = json.loads((HERE / "ambush").read_text())
        if count >= plan["call"]:
            with suppress(FileExistsError):
                (HERE / "sprung").touch(exist_ok=False)  # atomic, or two workers could both die
                os.kill(os.getppid() if plan["parent"] else os.getpid(), plan["signal"])
    return centre(theta) + theta["b"] * rng.normal()
"""
PROBLEM = """\
problem:
  simulator: model.py:simulate
  backend: blackbox
  scalars: [a, b]
  bounds: {b: [0, null]}
data: {path: observed.csv}
budget: 1500
plots: false
"""


class Project:
    """A black box and its data in a folder, fitted by the command."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "model.py").write_text(MODEL)
        (folder / "parts.py").write_text("def centre(theta):\n    return theta['a']\n")
        (folder / "problem.yaml").write_text(PROBLEM)
        np.savetxt(folder / "observed.csv", np.random.default_rng(0).normal(0.5, 1.5, 40))

    def arguments(self, run, *overrides):
        return ["--config", "problem.yaml", f"hydra.run.dir={run}", *overrides]

    def start(self, *arguments):
        command = [Path(sys.executable).with_name("ana-train"), *arguments]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def train(self, *arguments):
        """In this process. Returns the exit status."""
        from ana_cli.commands.train import main

        try:
            main(arguments)
        except SystemExit as stop:
            return stop.code
        return 0

    def ambush(self, call, number=signal.SIGKILL, parent=False):
        plan = {"call": self.calls + call, "signal": int(number), "parent": parent}
        (self.folder / "ambush").write_text(json.dumps(plan))

    @property
    def calls(self):
        log = self.folder / "calls"
        return log.stat().st_size if log.exists() else 0

    def answer(self, run):
        found = json.loads((self.folder / run / "result.json").read_text())
        return found["status"], found["parameters"], found["fit"], found["simulations"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROJECT", str(tmp_path))
    return Project(tmp_path)


@pytest.fixture
def fit():
    def fit(simulate, data, **arguments):
        return ana_cli.fit(simulate, data, **{"backend": "blackbox", "progress": False} | arguments)

    return fit


@pytest.fixture
def normal_fit(fit):
    """Of a mean `a` and a spread `b`, to 40 rows."""

    def normal_fit(simulate, seed_of_data=0, **arguments):
        data = np.random.default_rng(seed_of_data).normal(0.5, 1.5, 40)
        usual = {"scalars": ["a", "b"], "bounds": {"b": (0, None)}, "budget": 1500}
        return fit(simulate, data, **usual | arguments)

    return normal_fit


@pytest.fixture
def has_ended():
    def has_ended(pid):
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            try:
                if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                    return True
            except psutil.NoSuchProcess:
                return True
            time.sleep(0.05)
        return False

    return has_ended
