"""One fit from start to finish: try the simulator, search, play the rounds, and review."""

from ana_cli.engine.fit import run_fit, threads
from ana_cli.fitting.loop import Watcher

__all__ = ["Watcher", "run_fit", "threads"]
