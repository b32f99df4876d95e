"""Print each case's error, simulations and whole time, with the baseline's in brackets."""

import argparse
import json
import math
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ana_cli.commands.arguments import limit_library_threads

BASELINE = Path(__file__).with_name("baseline.json")
# An rms error counts as worse beyond this much over the baseline's, over the root of the seeds.
SEED_NOISE = 0.7
SEEDS, MORE_SEEDS = 2, 8
# From seed to seed, these differ by about as much as they err.
SCATTERED = ("path: Ricker, from the truth", "law: arcsine", "black box: zero-inflated")


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.check",
        description=__doc__,
        epilog="exit status: 1 if a case is worse than its baseline",
    )
    parser.add_argument("words", nargs="*", help="run the cases whose names hold one of these")
    parser.add_argument("--seeds", type=int, nargs="+", help="in place of the baseline's")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--save", action="store_true", help="store these figures as the baseline")
    options = parser.parse_args()
    limit_library_threads()
    from benchmarks.check.cases import CASES

    names = [name for name in CASES if any(word in name for word in options.words or [""])]
    stored = json.loads(BASELINE.read_text()) if BASELINE.exists() else {}
    began, worse, speed_ups = time.perf_counter(), [], []
    print(f"{'Case':40}{'rms error':>15}{'Simulations':>26}{'Seconds':>15}{'In checks':>11}")
    # Forking a process that has run torch can hang.
    context = multiprocessing.get_context("spawn")
    from benchmarks.check.measuring import measure, warm_up

    with ProcessPoolExecutor(options.jobs, context, warm_up) as pool:
        waiting = {
            name: [pool.submit(measure, name, seed) for seed in options.seeds or _seeds(name)]
            for name in names
        }
        for name, trials in waiting.items():
            now, was = _summary([trial.result() for trial in trials]), stored.get(name, {})
            print(_line(name, now, was), flush=True)
            if was:
                speed_ups.append(was["seconds"] / now["seconds"])
                limit = was["error"] + SEED_NOISE / math.sqrt(len(trials))
                worse += [name] * (not now["error"] <= limit)
            if options.save:
                stored[name] = {key: float(f"{now[key]:.3g}") for key in now if key != "notes"}
    if options.save:
        BASELINE.write_text(json.dumps(stored, indent=1) + "\n")
    if speed_ups:
        print(
            f"The median case is {statistics.median(speed_ups):.2f} times as fast as the baseline."
        )
    print(
        f"{len(worse)} of {len(names)} are worse, in {time.perf_counter() - began:.0f} s.", *worse
    )
    return 1 if worse else 0


def _seeds(name: str) -> range:
    return range(MORE_SEEDS if name in SCATTERED else SEEDS)


def _summary(trials: list[dict]) -> dict:
    errors = [math.inf if math.isnan(trial["error"]) else trial["error"] for trial in trials]
    means = {
        key: statistics.mean(trial[key] for trial in trials)
        for key in ("simulations", "seconds", "checks")
    }
    notes = sorted({note for trial in trials for note in trial["notes"]})
    return {"error": math.hypot(*errors) / math.sqrt(len(errors)), **means, "notes": notes}


def _line(name: str, now: dict, was: dict) -> str:
    def cell(key: str, form: str) -> str:
        return format(now[key], form) + (f" ({was[key]:{form}})" if was else "")

    cells = cell("error", ".2f"), cell("simulations", ",.0f"), cell("seconds", ".1f")
    return "{:40}{:>15}{:>26}{:>15}{:>11.1f}  {}".format(
        name, *cells, now["checks"], "; ".join(now["notes"])
    ).rstrip()


if __name__ == "__main__":
    sys.exit(main())
