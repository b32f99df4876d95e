"""The time and peak memory of a command in a process of its own."""

import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ANA_TRAIN = str(Path(sysconfig.get_path("scripts"), "ana-train"))

# Linux starts a child's peak memory at its parent's, so the command needs a small parent.
_SMALL_PARENT = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(status, time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass
class Usage:
    seconds: float
    peak_bytes: int
    stderr: str


def run(command: Sequence[str], *, status: int = 0) -> Usage:
    """Any other exit status is an error: a command that broke off early would look fast."""
    parent = [sys.executable, "-S", "-c", _SMALL_PARENT]
    done = subprocess.run([*parent, *command], capture_output=True, text=True)
    words = done.stdout.split()
    if not words or int(words[0]) != status:
        raise RuntimeError(f"{' '.join(command)} did not exit with {status}:\n{done.stderr}")
    return Usage(float(words[1]), int(words[2]) * _MAXRSS_BYTES, done.stderr)
