"""A result's estimates as a pandas table."""

import math
from typing import Any

import pandas as pd

from ana_cli.errors import InputError
from ana_cli.result import Estimate, Result
from ana_cli.runs.arrays import group_table, state_table
from ana_cli.runs.wording import AS_A_STEP, QUANTILES
from ana_cli.vectors import places


def summary_frame(result: Result) -> pd.DataFrame:
    rows = {name: _scalar(value) for name, value in result.parameters.items()}
    for name, row in rows.items():
        if name in result.truth:
            row["truth"] = result.truth[name]
        if name in result.reference:
            row["reference"] = result.reference[name].estimate
    for name, law in result.distributions.items():
        rows[name] = {"mean": law.mean, "std": law.std}
        rows[name] |= {f"q{level}": law.quantiles.get(level, math.nan) for level in QUANTILES}
        for key, value in (("mean", law.mean_estimate), ("std", law.std_estimate)):
            if value is not None:
                found = _scalar(value)
                rows[name] |= {
                    f"{key}_{end}": found[end] for end in ("stderr", "ci95_low", "ci95_high")
                }
        if law.arbitrary:
            rows[name]["arbitrary"] = law.arbitrary
    frame = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="parameter"))
    return frame.astype({"identified": "boolean"}) if result.parameters else frame


def group_frame(result: Result) -> pd.DataFrame:
    if not (table := group_table(result)):
        raise InputError(
            "This result has no parameters by group. They need distributions= and checks, and "
            "either group= or a log-likelihood."
        )
    return pd.DataFrame(table).set_index(next(iter(table)))


def _scalar(value: Estimate) -> dict[str, Any]:
    """What the data leave unbounded is infinite. What was not checked is NaN."""
    absent = math.nan if value.identified is None else math.inf
    low, high = value.ci95 or (None, None)
    return {
        "estimate": value.estimate,
        "stderr": absent if value.stderr is None else value.stderr,
        "ci95_low": -absent if low is None else low,
        "ci95_high": absent if high is None else high,
        "identified": value.identified,
    }


def state_frame(result: Result, is_filtered: bool) -> pd.DataFrame:
    if not (table := state_table(result, is_filtered)):
        problem = result._config.get("problem", {})
        if problem.get("trajectory") and not problem.get("state"):
            raise InputError(AS_A_STEP)
        raise InputError(
            "This result has no states. They need a step with state=, checks, and no budget."
        )
    keys = len(table) - 3 * len(result._diagnostics.states)
    return pd.DataFrame(table).set_index(list(table)[:keys])


def inference_data(result: Result, draws: pd.DataFrame) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise InputError(
            "to_arviz needs ArviZ, which is not installed. In ANA's source folder, run: "
            'pip install ".[arviz]"'
        ) from error
    where = places(draws.columns, result._config.get("problem", {}).get("shapes", {}))
    prior, seen = result._diagnostics.prior_draws, result._observations
    tables = {"posterior": draws.to_numpy()} | ({} if prior is None else {"prior": prior})
    groups: dict[str, Any] = {
        key: {name: x[None, :, at] for name, at in where.items()} for key, x in tables.items()
    }
    observed = None if seen is None else dict(zip(seen.columns, seen.outcomes.T, strict=True))
    return arviz.from_dict(**groups, observed_data=observed)
