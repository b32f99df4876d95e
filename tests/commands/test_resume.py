import errno
import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest
import torch

from ana_cli.runs import checkpoints, locks

ALTERNATING = ("method=alternating", "optimizer=adam", "checkpoint_seconds=0")


class Killed(BaseException):
    """Unwinds without giving ANA's handlers a say."""


def kill():
    raise Killed


@pytest.fixture
def interrupted(fit, at_iteration):
    """Stop `run` after five iterations, with a checkpoint of each of the last three."""
    at_iteration(5)
    assert fit("run", *ALTERNATING).status == 130


@pytest.fixture
def undisturbed(fit, answer):
    def read():
        fit("undisturbed", *ALTERNATING, "checkpoint_seconds=5")
        return answer("undisturbed")

    return read


@pytest.mark.parametrize("optimizer", ["adam", "rmsprop", "lbfgs"])
@pytest.mark.parametrize("method", ["solved", "alternating"])
def test_a_killed_run_ends_as_an_undisturbed_one(
    fit, train, answer, at_iteration, method, optimizer
):
    settings = [f"method={method}", f"optimizer={optimizer}", "problem.distributions=[a]"]
    settings += ["problem.scalars=[b]", "solved.max_iterations=8", "alternating.max_iterations=8"]
    fit("undisturbed", *settings)
    at_iteration(3, kill)
    with pytest.raises(Killed):
        fit("run", *settings, "checkpoint_seconds=0")
    assert "Resuming after iteration 2." in train("resume=run").out
    assert answer("run") == answer("undisturbed")
    rows = answer("run")[1]
    assert [int(row["iteration"]) for row in rows] == list(range(1, len(rows) + 1))


def test_a_kill_between_any_two_writes_loses_nothing(fit, train, answer, monkeypatch):
    settings = [*ALTERNATING, "alternating.max_iterations=2"]
    fit("undisturbed", *settings)
    replace, left = Path.replace, [0]

    def replace_then_die(path, target):
        replace(path, target)
        left[0] -= 1
        if left[0] == 0:
            raise Killed

    monkeypatch.setattr(Path, "replace", replace_then_die)
    for moment in itertools.count(1):
        left[0] = moment
        try:
            fit(f"run{moment}", *settings)
            break
        except Killed:
            Path(f"run{moment}", locks.LOCK).touch()  # a real kill leaves it
        assert train(f"resume=run{moment}").status == 0
        assert answer(f"run{moment}") == answer("undisturbed")
    assert moment > 10


def test_sigkill(fit, spawn, train, ambush, answer, undisturbed):
    ambush("run", signal.SIGKILL)
    assert fit("run", *ALTERNATING, command=spawn).status == -signal.SIGKILL
    draft = Path("run/checkpoints/.0123456789abcdef.tmp")
    draft.write_bytes(b"half")
    assert "Resuming after" in train("resume=run").out
    assert answer("run") == undisturbed()
    assert not draft.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_usable_result(
    fit, train, at_iteration, result, answer, undisturbed, number
):
    handler = signal.getsignal(number)
    at_iteration(7, lambda: signal.raise_signal(number))
    outcome = fit("my run", *ALTERNATING, "checkpoint_seconds=100")
    assert outcome.status == 130
    assert "ana-train resume='my run'" in outcome.out
    saved = result("my run")
    assert (saved["status"], saved["iterations"]) == ("interrupted", 7)
    assert list(saved["parameters"]) == ["a", "b"]
    assert signal.getsignal(number) is handler
    assert "Resuming after iteration 7." in train("resume=my run").out
    assert answer("my run") == undisturbed()


def flip_a_bit_of_a_number(path):
    number = torch.load(path, weights_only=True)["state"]["metrics"]["a"].numpy().tobytes()
    data = bytearray(path.read_bytes())
    data[data.index(number)] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:1000]),
        lambda path: torch.save({"code": Killed}, path),
        flip_a_bit_of_a_number,
    ],
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(
    interrupted, train, answer, undisturbed, damage
):
    damage(checkpoints.newest_first(Path("run"))[0])
    outcome = train("resume=run")
    assert "000005.pt is damaged" in outcome.out
    assert "Resuming after iteration 4." in outcome.out
    assert answer("run") == undisturbed()


def test_with_no_whole_checkpoint_the_fit_starts_again(interrupted, train, answer, undisturbed):
    for path in [*checkpoints.newest_first(Path("run")), Path("run/metrics.csv")]:
        path.write_bytes(b"")
    assert train("resume=run").out.count("is damaged") == checkpoints.KEPT
    assert answer("run") == undisturbed()


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        (lambda: edit("model.py", "+ theta", "- theta"), [], "has changed"),
        (lambda: edit("run/config.yaml", "loss: wgan", "loss: kl"), [], "loss=wgan"),
        (lambda: torch.save({"format_version": 7}, "run/checkpoints/9.pt"), [], "version 7"),
        (lambda: None, ["seed=1"], "would change seed"),
        (lambda: None, ["data.path=other.csv"], "would change data.path"),
        (lambda: None, ["experiment=paper_cir"], "would change experiment"),
    ],
)
def test_a_refusal_leaves_the_run_alone(interrupted, train, contents, change, arguments, cause):
    change()
    before = contents("run")
    outcome = train("resume=run", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err
    assert contents("run") == before


def test_the_first_command_can_be_given_again(train, at_iteration, result):
    arguments = ["experiment=paper_option", "alternating.max_iterations=4", "checks=false"]
    arguments += ["plots=false", "hydra.run.dir=run"]
    at_iteration(2)
    assert train(*arguments).status == 130
    assert train(*arguments, "resume=run").status == 0
    assert result("run")["iterations"] == 4


def test_a_moved_run_needs_only_its_simulator(interrupted, train, answer, undisturbed):
    expected = undisturbed()
    Path("away").mkdir()
    for name in ("run", "model.py"):
        shutil.move(name, "away")
    os.remove("observed.csv")
    assert train("resume=away/run").status == 2
    assert train("resume=away/run", "problem.simulator=away/model.py:simulate").status == 0
    assert answer("away/run") == expected


def test_a_module_is_found_from_another_directory(fit, train, at_iteration, spawn, monkeypatch):
    shutil.copy("model.py", "resumed_module.py")
    at_iteration(2)
    assert fit("run", *ALTERNATING, "problem.simulator=resumed_module:simulate").status == 130
    monkeypatch.chdir("run")
    assert spawn("resume=.").status == 0


def test_a_second_process_cannot_resume_the_same_folder(interrupted, train, spawn, at_iteration):
    second = []
    at_iteration(6, lambda: second.append(spawn("resume=run")))
    assert train("resume=run").status == 0
    assert second[0].status == 2
    assert "Another process" in second[0].err


def test_a_full_disk_is_named_and_loses_nothing(
    fit, train, at_iteration, answer, undisturbed, monkeypatch
):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as disk:
        at_iteration(4, lambda: disk.setattr(os, "fsync", full))
        outcome = fit("run", *ALTERNATING)
    assert outcome.status == 2
    assert "disk is full" in outcome.err and "resume=run" in outcome.err
    assert "Resuming after iteration 3." in train("resume=run").out
    assert answer("run") == undisturbed()


def test_plots_that_a_kill_prevented_are_drawn(fit, train):
    fit("run")
    assert train("resume=run", "plots=true").status == 0
    assert Path("run/report.html").exists()


def test_a_time_limit_stops_a_run_that_can_go_on(fit, train, result, answer, undisturbed):
    outcome = fit("run", *ALTERNATING, "time_limit=1e-9")
    assert (outcome.status, result("run")["status"]) == (130, "interrupted")
    assert "time limit of 1e-09 s" in result("run")["message"]
    assert "ana-train resume=run" in outcome.out
    assert (train("resume=run").status, result("run")["iterations"]) == (130, 2)
    assert train("resume=run", "time_limit=null").status == 0
    assert answer("run") == undisturbed()


def test_each_job_of_a_sweep_has_the_time_limit_to_itself(fit, result):
    assert fit("sweep", "-m", "time_limit=1e-9,1000").status == 130
    assert [result(f"sweep/{job}")["status"] for job in (0, 1)] == ["interrupted", "converged"]
