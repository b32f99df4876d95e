import os
import signal
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from submitit.core.utils import UncompletedJobError

from ana_cli.commands import config, launchers

ALTERNATING = ("method=alternating", "optimizer=adam")
JOBLIB = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
SUBMITIT = ("hydra/launcher=submitit_local", "hydra.sweeper.max_batch_size=2")


def test_jobs_equal_single_runs_and_share_their_data(fit, answer):
    outcome = fit("sweep", "-m", "loss=kl,wgan", "seed=range(2)")
    assert outcome.status == 0
    fit("alone", "loss=wgan", "seed=0")
    assert answer("sweep/2") == answer("alone")
    assert len({path.read_bytes() for path in Path("sweep").glob("*/observations.npz")}) == 1
    assert len(Path("sweep/summary.csv").read_text().splitlines()) == 5


def test_a_group_can_be_swept_whole():
    with config.hydra_session():
        jobs = config.expand(["optimizer=glob(*)"])
    assert jobs == [[f"optimizer={name}"] for name in ("adam", "lbfgs", "rmsprop")]


def test_a_failed_job_is_recorded_and_can_be_run_again(fit, train, result, contents):
    outcome = fit("sweep", "-m", "data.path=late (1).csv,observed.csv")
    assert outcome.status == 1
    assert result("sweep/0")["status"] == "failed"
    assert "late (1).csv" in result("sweep/0")["message"]
    finished = contents("sweep/1")
    Path("late (1).csv").write_text(Path("observed.csv").read_text())
    assert train("resume=sweep").status == 0
    assert result("sweep/0")["parameters"] == result("sweep/1")["parameters"]
    assert contents("sweep/1") == finished


def test_a_sweep_of_nothing_but_bad_input_exits_with_2(fit):
    assert fit("sweep", "-m", "data.path=nope.csv", "seed=1,2").status == 2


def test_ctrl_c_stops_the_whole_sweep_and_resume_ends_it(fit, train, at_iteration, result, answer):
    at_iteration(3)
    assert fit("sweep", "-m", *ALTERNATING, "seed=1,2").status == 130
    assert result("sweep/0")["status"] == "interrupted"
    assert not Path("sweep/1/result.json").exists()
    assert train("resume=sweep").status == 0
    for job in range(2):
        fit(f"alone{job}", *ALTERNATING, f"seed={job + 1}")
        assert answer(f"sweep/{job}") == answer(f"alone{job}")


def test_joblib_replicates_equal_serial_ones(fit, spawn, answer, result):
    jobs = ["-m", "replicate=range(3)", "data.path=nope.csv,observed.csv"]
    fit("serial", *jobs)
    outcome = fit("sweep", *jobs, *JOBLIB, command=spawn)
    assert (outcome.status, outcome.err) == (1, "")
    assert [result(f"sweep/{job}")["status"] for job in (0, 2, 4)] == 3 * ["failed"]
    assert all(answer(f"sweep/{job}") == answer(f"serial/{job}") for job in (1, 3, 5))
    assert len({result(f"sweep/{job}")["parameters"]["a"]["estimate"] for job in (1, 3, 5)}) == 3


def test_a_crashed_worker_loses_no_other_job_and_none_oversubscribes(
    fit, spawn, result, monkeypatch
):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    Path("more.py").write_text(
        "import os, torch\n"
        "def crash(w, theta):\n"
        "    os._exit(9)\n"
        "def count(w, theta):\n"
        "    assert (torch.get_num_threads(), os.environ['OPENBLAS_NUM_THREADS']) == (1, '1')\n"
        "    return theta['a'] + theta['b'] * w[:, 0]\n"
    )
    simulators = "problem.simulator=more.py:crash,more.py:count,model.py:simulate"
    assert fit("sweep", "-m", simulators, *JOBLIB, command=spawn).status == 1
    assert "died" in result("sweep/0")["message"]
    assert [result(f"sweep/{job}")["status"] for job in (1, 2)] == 2 * ["converged"]


def test_sigterm_to_the_command_saves_joblibs_workers(fit, spawn, ambush, result):
    ambush("sweep/0", signal.SIGTERM, parent=True)
    endless = ["alternating.max_iterations=1000000", "alternating.stabilise=false"]
    outcome = fit("sweep", "-m", *ALTERNATING, *endless, *JOBLIB, command=spawn)
    assert outcome.status == 130
    assert result("sweep/0")["status"] == "interrupted"
    assert not list(Path("sweep").glob(".stop*"))


def test_a_requeued_submitit_job_resumes_and_a_failed_one_is_recorded(
    fit, spawn, ambush, answer, result
):
    fit("alone", *ALTERNATING)
    ambush("sweep/1", signal.SIGUSR2)  # what Slurm sends before the time limit
    paths = "data.path=nope.csv,observed.csv"
    assert fit("sweep", "-m", *ALTERNATING, paths, *SUBMITIT, command=spawn).status == 1
    assert result("sweep/0")["status"] == "failed"
    log = "".join(path.read_text() for path in Path("sweep/.submitit").glob("*/*.out"))
    assert "Requeued job" in log and "Resuming after iteration" in log
    assert answer("sweep/1") == answer("alone")


def test_on_a_cluster_a_cancelled_job_casts_no_blame_on_a_waiting_one(
    fit, at_iteration, result, monkeypatch, request
):
    def cancel_the_first(task, jobs, initial_job_idx):
        with pytest.raises(SystemExit):  # a status would tell submitit that the job is done
            task(SimpleNamespace(resume=config.value_of(jobs[0][0])))
        raise UncompletedJobError("cancelled")

    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    monkeypatch.setattr(
        launchers.Plugins,
        "instantiate_launcher",
        lambda _, context, task, composed: SimpleNamespace(launch=partial(cancel_the_first, task)),
    )
    at_iteration(2, lambda: signal.raise_signal(signal.SIGTERM))
    outcome = fit("sweep", "-m", *ALTERNATING, "seed=1,2", "hydra/launcher=submitit_slurm")
    assert (outcome.status, result("sweep/0")["status"]) == (1, "interrupted")
    assert not Path("sweep/1/result.json").exists()


def test_without_slurm_the_jobs_wait_in_their_folders(fit, train, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    outcome = fit("sweep", "-m", "hydra/launcher=submitit_slurm")
    assert outcome.status == 2
    assert "srun" in outcome.err and "resume=sweep" in outcome.err
    assert train("resume=sweep").status == 0


@pytest.mark.parametrize("threads", [1, 2, 1024])
def test_the_ready_configs_follow_the_threads_of_a_job(threads):
    with config.hydra_session():
        joblib, local, slurm = (
            config.compose_config([f"hydra/launcher={name}", f"threads={threads}"]).hydra
            for name in ("joblib", "submitit_local", "submitit_slurm")
        )
        assert slurm.launcher.cpus_per_task == threads
        for at_once in (joblib.launcher.n_jobs, local.sweeper.max_batch_size):
            assert at_once == 1 or threads < at_once * threads <= os.cpu_count()
