"""One case on one seed, in a worker."""

import math
import time
import traceback

from benchmarks.check.cases import CASES
from benchmarks.fits import warm_up

__all__ = ["measure", "warm_up"]


def measure(name: str, seed: int) -> dict:
    job, began = CASES[name](seed), time.perf_counter()
    try:
        result = job.fit()
    except Exception:  # counts against its case, and loses no other
        traceback.print_exc()
        return dict.fromkeys(("error", "simulations", "seconds", "checks"), math.nan) | {
            "notes": ["BROKE"]
        }
    seconds = time.perf_counter() - began
    notes = [result.status] * (result.status != "converged")
    notes += ["rejected"] * bool(result.fit and not result.fit.adequate)
    notes += ["warned"] * bool(result.warnings)
    return {
        "error": job.error(result),
        "simulations": result.simulations,
        "seconds": seconds,
        "checks": seconds - result.metrics["seconds"][-1],
        "notes": notes,
    }
