"""One fit on several processes. Everything here listens on loopback alone."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

import ana_cli
from ana_cli.blackbox.command import Command
from ana_cli.blackbox.executors import Placement, executor_for
from ana_cli.blackbox.helper import Helper
from ana_cli.blackbox.protocol import Request, attempt
from ana_cli.blackbox.shipping import FromSource, packed
from ana_cli.user_code import load_function

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def no_look_outside(monkeypatch):
    """Given a wildcard, Dask finds its own address by a socket towards a public one."""

    def own_address(host, port, family):
        assert host == "127.0.0.1"
        return host

    monkeypatch.setattr(distributed.utils, "_get_ip", own_address)


class DaskPrograms:
    """A scheduler and its workers, whose folder and path hold nothing of the project."""

    def __init__(self, home, stack):
        self._home, self._stack = home, stack
        self.file = str(home / "scheduler.json")
        self.scheduler = self._start("scheduler", "--port", "0")
        self.workers = []

    def add_worker(self):
        self.workers.append(self._start("worker", "--no-nanny", "--nthreads", "1"))

    def _start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
        command += ["--scheduler-file", self.file]
        process = subprocess.Popen(command, cwd=self._home, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def programs(project, tmp_path_factory):
    with ExitStack() as stack:
        yield DaskPrograms(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(programs):
    """The client of a scheduler with two workers."""
    for _ in range(2):
        programs.add_worker()
    with distributed.Client(scheduler_file=programs.file, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def slow_seed(request):
    return attempt(lambda _: time.sleep(0.02) or request.seed, request)


def test_a_running_cluster_gives_the_same_answer_though_a_worker_is_killed(
    project, cluster, normal_fit
):
    assert project.train(*project.arguments("alone")) == 0
    project.ambush(600, parent=True)
    assert project.train(*project.arguments("run", f"scheduler={cluster.scheduler.address}")) == 0
    assert project.answer("run") == project.answer("alone")
    assert len(cluster.nthreads()) == 1 and not ana_cli.load("run").runs.failed

    result = normal_fit(
        lambda theta, rng: theta["a"] + theta["b"] * rng.normal(), scheduler=cluster
    )
    assert result.parameters == ana_cli.load("alone").parameters
    assert not any(cluster.run(lambda: len(psutil.Process().children())).values())


def test_a_cluster_that_loses_every_worker_says_so_and_goes_on_with_the_next(programs, cluster):
    said, outputs = [], []

    def send_help(message):
        said.append(message)
        programs.add_worker()

    with executor_for(slow_seed, Placement(scheduler=cluster), send_help) as executor:
        for index, run in executor.map([Request({}, seed) for seed in range(60)], lambda: False):
            outputs.append((index, float(run.output)))
            if len(outputs) == 1:
                for worker in programs.workers:
                    worker.kill()
    assert said == ["The Dask cluster has no workers. Waiting for one."]
    assert sorted(outputs) == [(j, j) for j in range(60)]


def test_local_workers_give_the_same_answer_and_a_killed_one_comes_back(project):
    assert project.train(*project.arguments("alone")) == 0
    project.ambush(600, parent=True)
    before = set(psutil.Process().children())
    assert project.train(*project.arguments("run", "workers=1")) == 0
    assert project.answer("run") == project.answer("alone") and Path("sprung").exists()
    assert set(psutil.Process().children()) <= before


def test_the_only_local_worker_may_die_with_finished_runs_in_hand():
    before, outputs = set(psutil.Process().children()), []
    with executor_for(slow_seed, Placement(workers=1), print) as executor:
        [worker] = set(psutil.Process().children()) - before
        for index, run in executor.map([Request({}, seed) for seed in range(20)], lambda: False):
            outputs.append((index, float(run.output)))
            if len(outputs) == 2:
                time.sleep(1)  # the task that was queued behind this one finishes
                worker.kill()
    assert sorted(outputs) == [(j, j) for j in range(20)]


def test_a_killed_fit_leaves_no_process_on_the_workers(project, cluster, has_ended):
    def helpers():
        found = cluster.run(lambda: [one.pid for one in psutil.Process().children()])
        return [pid for own in found.values() for pid in own]

    arguments = project.arguments("run", f"scheduler={cluster.scheduler.address}", "budget=100000")
    with project.start(*arguments) as process:
        while not project.calls and process.poll() is None:
            time.sleep(0.05)
        started = helpers()
        process.kill()
    assert started and all(map(has_ended, started))


def test_a_cluster_without_workers_gets_a_task_and_obeys_the_time_limit(programs):
    with distributed.Client(scheduler_file=programs.file, set_as_default=False) as client:
        result = ana_cli.fit(
            lambda w, theta: theta["a"] + w[:, 0],
            range(30),
            scalars=["a"],
            noise_dim=1,
            scheduler=client,
            time_limit=1,
            progress=False,
        )
        assert result.status == "interrupted"

        def adapt():  # as an adaptive cluster does, once there is a task
            if not programs.workers and client.run_on_scheduler(tasks) - before:
                programs.add_worker()

        def tasks(dask_scheduler):
            return set(dask_scheduler.tasks)

        before = client.run_on_scheduler(tasks)
        with executor_for(slow_seed, Placement(scheduler=client), print) as executor:
            [(_, run)] = executor.map([Request({}, 7)], adapt)
    assert run.output == 7


def test_a_task_that_dask_gives_up_on_is_a_failed_run(monkeypatch):
    async def give_up(*_, **__):
        raise distributed.KilledWorker("task", None, 3)

    monkeypatch.setattr(distributed.Client, "gather", give_up)
    with executor_for(slow_seed, Placement(workers=1), print) as executor:
        [(_, run)] = executor.map([Request({}, 1)], lambda: False)
    assert run.failure == "crash"


def test_a_lost_scheduler_is_named(programs, cluster):
    with (
        pytest.raises(ana_cli.InputError, match="scheduler no longer answers"),
        executor_for(slow_seed, Placement(scheduler=cluster), print) as executor,
    ):
        for _ in executor.map([Request({}, seed) for seed in range(600)], lambda: False):
            programs.scheduler.kill()


def test_a_local_cluster_listens_on_loopback_and_keeps_the_runs_apart():
    with executor_for(slow_seed, Placement(workers=2), print) as executor:
        runs = dict(executor.map([Request({}, seed) for seed in range(60)], lambda: False))
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [one for process in processes for one in process.net_connections()]
    assert {index: float(run.output) for index, run in runs.items()} == {j: j for j in range(60)}
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_batched_simulator_and_its_gradient_are_shared_out():
    import torch

    from ana_cli.sources.workers import PieceTask, SharedOut

    def simulate(w, theta, context):
        return (theta["a"][:, None] * w).exp() + theta["b"].square() * context

    w, context, b = torch.tensor(np.random.default_rng(0).normal(size=(3, 300, 2)))
    theta = {"a": w[:, 0].cos().requires_grad_(), "b": b.clone().requires_grad_()}

    def with_gradient(function):
        x = function(w, theta, context)
        return x.detach(), *torch.autograd.grad(x.sin().sum(), list(theta.values()))

    with executor_for(PieceTask(simulate, "torch", 1), Placement(workers=1), print) as executor:
        shared = with_gradient(SharedOut(executor, "torch", lambda: False))
    assert all(map(torch.equal, shared, with_gradient(simulate)))


def test_code_arrives_where_its_files_are_not(project):
    Path("own").mkdir()
    Path("own/model.py").write_text("def f(_):\n    import deep\n\n    return deep.VALUE\n")
    Path("own/deep.py").write_text("VALUE = 7\n")
    Path("own/solver.py").write_text("import deep\nprint(deep.VALUE, open('mesh.txt').read())\n")
    Path("own/mesh.txt").write_text("8")
    address = str(Path("own/model.py:f").absolute())
    programs = [FromSource(address, load_function(address)[0])]
    programs.append(Command([sys.executable, "solver.py", "mesh.txt"], Path("own").absolute()))
    tasks = [
        packed(lambda request, program=program: attempt(program, request)) for program in programs
    ]
    shutil.rmtree("own")
    for task, expected in zip(tasks, (7, [7, 8]), strict=True):
        helper = Helper(task)
        assert helper.run(Request({}, 1)).output.tolist() == expected
        helper.close()


def test_a_scheduler_that_does_not_answer_is_named(normal_fit):
    with pytest.raises(ana_cli.InputError, match="No Dask scheduler answers"):
        normal_fit(lambda theta, rng: 0.0, scheduler="nothing://127.0.0.1:1")


def test_the_default_imports_no_dask():
    code = (
        "import sys, json, ana_cli\n"
        "settings = dict(scalars=['a'], backend='blackbox', budget=500)\n"
        "ana_cli.fit(lambda theta, rng: rng.normal(theta['a']), range(30), **settings)\n"
        "print(json.dumps([*sys.modules]))"
    )
    modules = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert "ana_cli.engine.budget" in modules and not {"dask", "distributed"} & set(modules)
