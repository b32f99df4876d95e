"""One process at a time in a run folder, and one run to a folder."""

import errno
import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ana_cli.errors import InputError
from ana_cli.runs import folder as run_folder
from ana_cli.runs.atomic import cannot_write
from ana_cli.runs.checkpoints import CHECKPOINTS

LOCK = ".lock"
# What flock answers where a file system has no locks. 524 is Linux's ENOTSUPP, which has no name
# in errno but reaches programs from some network file systems.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)
_INPUT_FILES = (run_folder.INPUTS, run_folder.CONFIG, run_folder.OBSERVATIONS)
_WRITTEN_BY_A_RUN = (*run_folder.ALL_FILES, CHECKPOINTS, "plots", "report.html")
_PROGRESS = (CHECKPOINTS, run_folder.METRICS, run_folder.SIMULATIONS)


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[bool]:
    """Hold the folder. The system lets go of it when the process dies, however it dies.

    Yields False where the file system has no locks, as on some clusters: runs must work there too.
    """
    # filelock's own fallback takes the mere file for a lock, so a killed job would block its rerun.
    lock = FileLock(folder / LOCK, timeout=-1 if wait else 1, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is working in {folder}. Wait for it to end, or stop it."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise cannot_write(folder / LOCK, error) from error
    try:
        yield lock.is_locked
    finally:
        lock.release()


def make_folder(wanted: Path, *, unique: bool) -> Path:
    """Make `wanted`. If it must be `unique` and exists, make the first free of -2, -3, ..."""
    try:
        wanted.parent.mkdir(parents=True, exist_ok=True)
        if not unique:
            wanted.mkdir(exist_ok=True)
            return wanted
        candidate = wanted
        for number in itertools.count(2):
            with suppress(FileExistsError):
                candidate.mkdir()  # of two processes, only one can succeed
                break
            candidate = wanted.with_name(f"{wanted.name}-{number}")
        return candidate
    except OSError as error:
        raise cannot_write(wanted, error) from error


def start_run(folder: Path, config: Mapping[str, Any]) -> None:
    """Record the settings where they overwrite nothing. From here on the run can be resumed."""
    check_free(folder)
    with locked(folder):
        check_free(folder)  # another process may have come first
        run_folder.write_inputs(folder, config, None)


def check_free(folder: Path) -> None:
    if run_folder.is_run(folder):
        raise InputError(
            f"{folder} already holds a run, and ANA does not overwrite it. Use another folder, "
            f"or go on with that run: resume={folder}"
        )
    for name in _WRITTEN_BY_A_RUN:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder} already holds {name}, which a run would overwrite. Use another folder."
            )


def discard_run(folder: Path, *, keep_folder: bool) -> None:
    """Take back `start_run`, for a run that was refused before it had anything to keep."""
    if any(os.path.lexists(folder / name) for name in _PROGRESS):
        return
    with suppress(OSError):
        for name in (run_folder.RESULT, *_INPUT_FILES, LOCK):
            (folder / name).unlink(missing_ok=True)
        if not keep_folder:
            folder.rmdir()


def remove_drafts(folder: Path) -> None:
    """Remove the half-written files of a killed process. Call it only while holding the lock."""
    pattern = "." + 16 * "[0-9a-f]" + ".tmp"
    for draft in (*folder.glob(pattern), *folder.glob(f"*/{pattern}")):
        with suppress(OSError):
            draft.unlink()
