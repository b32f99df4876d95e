"""What a helper's process does: load its task, and answer each item with a run."""

import json
import os
import pickle
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from multiprocessing.connection import Connection

USERS_PATH = "ANA_USERS_PYTHONPATH"


def end_session(leader: int) -> None:
    """Programs such as `timeout` leave the leader's process group, but stay in its session."""
    for name in filter(str.isdigit, os.listdir("/proc") if os.path.isdir("/proc") else []):
        with suppress(ProcessLookupError, PermissionError):
            if os.getsid(int(name)) == leader != (group := os.getpgid(int(name))):
                os.killpg(group, signal.SIGKILL)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def main(pipe_end: int, lifeline: int, scratch: str) -> None:
    # A process and not a thread, which a compiled solver could keep from ever running.
    if os.fork() == 0:
        os.close(pipe_end)
        os.read(lifeline, 1)  # returns when the parent is gone, however it went
        shutil.rmtree(scratch, ignore_errors=True)
        end_session(os.getsid(0))
    os.close(lifeline)
    del os.environ["PYTHONPATH"]
    if (own := json.loads(os.environ.pop(USERS_PATH))) is not None:
        os.environ["PYTHONPATH"] = own
    os.set_inheritable(pipe_end, False)
    tempfile.tempdir = scratch
    pipe = Connection(pipe_end)
    packed = pipe.recv_bytes()

    from ana_cli.blackbox.protocol import ERROR, Run
    from ana_cli.errors import describe_failure

    try:
        task = pickle.loads(packed)
    except (Exception, SystemExit) as error:
        pipe.send(Run(None, 0.0, ERROR, describe_failure(error)))
        return
    pipe.send(Run(None))
    while True:
        pipe.send(task(pipe.recv()))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
