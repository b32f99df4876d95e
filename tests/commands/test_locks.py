import errno
import fcntl
import os
from pathlib import Path

import pytest

from ana_cli.runs import locks

NO_LOCKS = [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, 524]


@pytest.fixture
def flock_gives(monkeypatch):
    def plan(number):
        def flock(*_):
            raise OSError(number, os.strerror(number))

        monkeypatch.setattr(fcntl, "flock", flock)

    return plan


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", NO_LOCKS)
def test_a_run_starts_and_resumes_without_locks(
    fit, train, at_iteration, result, flock_gives, number
):
    flock_gives(number)
    at_iteration(1)
    outcome = fit("run")
    assert outcome.status == 130
    assert outcome.out.count("has no locks") == 1
    assert Path("run", locks.LOCK).exists()  # as after a kill, or a copy from another machine
    assert train("resume=run").status == 0
    assert result("run")["status"] == "converged"


def test_a_sweep_runs_without_locks(fit, result, flock_gives):
    flock_gives(errno.ENOSYS)
    assert fit("sweep", "-m", "seed=1,2").status == 0
    assert result("sweep/1")["status"] == "converged"


def test_another_fault_of_the_disk_is_not_taken_for_a_lack_of_locks(fit, flock_gives):
    flock_gives(errno.EIO)
    outcome = fit("run")
    assert outcome.status == 2
    assert os.strerror(errno.EIO) in outcome.err


def test_nothing_is_said_where_locks_work(fit):
    assert "locks" not in fit("run").out
