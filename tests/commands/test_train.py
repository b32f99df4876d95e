import errno
import os
import pty
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch

from ana_cli import engine
from ana_cli.result import Result
from ana_cli.runs import checkpoints, locks


def test_a_fit_says_what_it_read_and_leaves_a_whole_folder(train, result):
    outcome = train("--config", "problem.yaml", "plots=true", "checks=true")
    assert outcome.status == 0
    (folder,) = Path("outputs").glob("*/*")
    assert outcome.out.index("observed.csv") < outcome.out.index("Iteration 1 ")
    assert str(folder) in outcome.out
    assert "\x1b" not in outcome.out

    values = np.loadtxt("observed.csv", skiprows=1)
    found = result(folder)["parameters"]
    assert found["a"]["estimate"] == pytest.approx(values.mean(), abs=0.03)
    assert found["b"]["estimate"] == pytest.approx(values.std(), abs=0.03)
    assert (folder / "report.html").exists() and any(folder.glob("plots/*.png"))
    newest = checkpoints.newest_first(folder)[0]
    assert torch.load(newest, weights_only=True)["format_version"] == 3


def test_a_seed_repeats_and_another_differs(fit, answer):
    for folder, seed in (("one", 1), ("same", 1), ("other", 2)):
        fit(folder, f"seed={seed}")
    assert answer("one") == answer("same")
    assert answer("one")[0]["parameters"] != answer("other")[0]["parameters"]
    assert not Path("one/plots").exists()


def test_users_names_stay_text(train, result):
    name = "[red]DTB3 (1), données.csv"
    Path(name).write_text(Path("observed.csv").read_text().replace("x", "[/bold]", 1))
    arguments = [f"data.path={name}", "data.column=[/bold]", "hydra.run.dir=[b] run (1)"]
    outcome = train("--config", "problem.yaml", *arguments)
    assert outcome.status == 0
    assert all(text in outcome.out for text in (name, "[/bold]", "[b] run (1)"))
    assert result("[b] run (1)")["data"]["rows_used"] == 200


def test_a_terminal_gets_a_live_display_and_its_cursor_back():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "ana_cli.commands.train", "--config", "problem.yaml"]
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
    os.close(ours)
    assert process.returncode == 0
    assert screen.index(b"\x1b[?25l") < screen.rindex(b"Iteration") < screen.index(b"\x1b[?25h")


def test_a_reader_that_leaves_does_not_cost_the_fit(result):
    command = [sys.executable, "-m", "ana_cli.commands.train", "--config", "problem.yaml"]
    with subprocess.Popen([*command, "hydra.run.dir=run"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, result("run")["status"]) == (0, "converged")


def test_a_failed_fit_exits_with_1(fit, result, monkeypatch):
    monkeypatch.setattr(engine, "run_fit", lambda *_: Result("failed", "It diverged."))
    outcome = fit("run")
    assert (outcome.status, result("run")["status"]) == (1, "failed")
    assert "It diverged." in outcome.out


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("data.path=nope.csv", "nope.csv"),
        ("problem.simulator=model.py:nope", "no function named nope"),
        ("problem.scalars=[b]", "KeyError"),
        pytest.param(
            "device=cuda",
            "device=cpu",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
)
def test_refused_input_leaves_no_folder(fit, argument, cause):
    outcome = fit("run", argument)
    assert outcome.status == 2
    assert cause in outcome.err
    assert not Path("run").exists()


def test_a_folder_of_the_users_keeps_what_it_holds(fit, contents):
    Path("run").mkdir()
    Path("run/notes.txt").write_text("mine")
    assert fit("run", "data.path=nope.csv").status == 2
    assert os.listdir("run") == ["notes.txt"]
    Path("run/metrics.csv").write_text("mine too")
    before = contents("run")
    assert "already holds metrics.csv" in fit("run").err
    assert contents("run") == before


def test_a_finished_run_is_never_overwritten(fit, train, contents):
    fit("run")
    before = contents("run")
    again = fit("run", "seed=1")
    assert (again.status, "already holds a run" in again.err) == (2, True)
    assert fit("run", "-m", "seed=1,2").status == 2
    resumed = train("resume=run")
    assert (resumed.status, "has finished" in resumed.out) == (0, True)
    assert contents("run") == before


def test_runs_of_the_same_second_get_folders_of_their_own(here, train):
    with ThreadPoolExecutor(8) as pool:
        made = set(pool.map(lambda _: locks.make_folder(here / "now", unique=True), range(32)))
    assert len(made) == 32
    for _ in range(2):
        train("--config", "problem.yaml", "hydra.run.dir=runs/${now:same}")
    assert sorted(os.listdir("runs")) == ["same", "same-2"]


def test_an_unwritable_folder_is_named(fit, monkeypatch):
    assert "a file stands where" in fit("model.py/run").err

    def refuse(path, *args, **kwargs):  # permissions do not hold back a test that runs as root
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    outcome = fit("run")
    assert (outcome.status, "not writable" in outcome.err) == (2, True)
