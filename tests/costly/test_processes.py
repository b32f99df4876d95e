"""What an outside program inherits, and that it ends with its run."""

import os
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import ana_cli
from ana_cli.blackbox.command import LARGEST_OUTPUT, Command, parse_numbers
from ana_cli.blackbox.helper import Helper
from ana_cli.blackbox.protocol import GARBAGE, TIME_LIMIT, Request, attempt
from ana_cli.blackbox.shipping import packed


def run_program(folder, code, *before, time_limit=None):
    program = Command([*before, sys.executable, "-S", "-c", code], folder)
    with closing(Helper(packed(lambda request: attempt(program, request)), time_limit)) as helper:
        return helper.run(Request({}, 1))


def test_a_flood_of_output_is_ended_at_the_limit(tmp_path):
    code = f"for _ in range({LARGEST_OUTPUT // 2**20 + 8}): print('1' * 2**20)\nopen('end', 'w')"
    run = run_program(tmp_path, code)
    assert run.failure == GARBAGE and not (tmp_path / "end").exists()


@pytest.mark.parametrize("path", [None, "own"])
def test_a_command_gets_the_users_python_path(tmp_path, monkeypatch, path):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    if path:
        monkeypatch.setenv("PYTHONPATH", path)
    run = run_program(tmp_path, f"import os; print(int(os.environ.get('PYTHONPATH') == {path!r}))")
    assert run.output == 1


def test_a_solver_started_through_timeout_ends_at_anas_limit(tmp_path, has_ended):
    code = "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(60)"
    assert run_program(tmp_path, code, "timeout", "60", time_limit=2).failure == TIME_LIMIT
    assert has_ended(int(Path(tmp_path / "pid").read_text()))


def test_a_workers_libraries_get_its_threads(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)

    def count(request):
        return attempt(lambda _: float(os.environ["OPENBLAS_NUM_THREADS"]), request)

    with closing(Helper(packed(count), threads=3)) as helper:
        assert helper.run(Request({}, 1)).output == 3


def test_fortrans_exponent_without_a_letter():
    assert parse_numbers(b"0.1234567-100 -0.5+101") == [0.1234567e-100, -0.5e101]


@pytest.mark.parametrize("noise_dim", [10**8, 10**6])
def test_too_much_noise_for_a_path_is_refused(noise_dim):
    with pytest.raises(ana_cli.InputError, match="noise_dim"):
        ana_cli.fit(
            lambda w, theta: w[:, :, 0],
            range(50),
            scalars=["a"],
            trajectory=True,
            noise_dim=noise_dim,
        )


def test_a_black_box_stopped_by_its_time_limit_gives_its_estimates(normal_fit):
    def slow(theta, rng):
        time.sleep(0.01)
        return rng.normal(theta["a"], theta["b"])

    result = normal_fit(slow, time_limit=1)
    assert result.status != "converged" and set(result.parameters) == {"a", "b"}
