"""Where a run was measured."""

import datetime
import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

from ana_cli import __version__

PACKAGES = ("torch", "numpy", "scipy", "scikit-learn")


def describe() -> dict[str, str]:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"ANA {__version__}{_commit()}", f"Python {platform.python_version()}"]
    return {
        "Date": datetime.date.today().isoformat(),
        "Hardware": f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()} {platform.machine()}; every fit uses one CPU thread",
        "Versions": ", ".join([*versions, *(f"{name} {version(name)}" for name in PACKAGES)]),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = info.is_file() and re.search(r"^model name\s*: (.+)$", info.read_text(), re.MULTILINE)
    return found[1] if found else platform.processor() or "unknown processor"


def _commit() -> str:
    command = ["git", "-C", str(Path(__file__).parent), "describe", "--always", "--dirty"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return ""
    return f" ({done.stdout.strip()})"
