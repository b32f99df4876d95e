"""Fits of the same data, ranked by Akaike's criterion, or if they are posteriors by evidence."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ana_cli.errors import InputError
from ana_cli.result import Result
from ana_cli.runs.wording import TextTable, number


@dataclass(frozen=True)
class Standing:
    log_likelihood: float
    stderr: float
    parameters: int
    rows: float
    is_learnt: bool
    is_evidence: bool = False  # the likelihood is the marginal one, which needs no penalty

    @property
    def aic(self) -> float:
        return 2 * (self.parameters * (not self.is_evidence) - self.log_likelihood)

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.rows) - 2 * self.log_likelihood

    def shortfall(self, best: "Standing") -> tuple[float, float]:
        """With its error."""
        return self.aic - best.aic, 2 * math.hypot(self.stderr, best.stderr) * (self is not best)


def standing(result: Result) -> Standing | None:
    seen, copies, count = result._fitted, result._diagnostics.copies, result.free_parameters
    if seen is not None and result.sampler is not None:
        if result.log_evidence is None:
            return None
        figures = result.log_evidence, result.log_evidence_stderr or 0.0, len(result.parameters)
        return Standing(*figures, seen.total_weight, result.sampler.likelihood == "learnt", True)
    if seen is None or count is None:
        return None
    if result.log_likelihood is not None:
        return Standing(
            result.log_likelihood,
            result.log_likelihood_stderr or 0.0,
            count,
            seen.total_weight,
            False,
        )
    if copies is None:
        return None
    from ana_cli.runs.learnt_likelihood import learnt_log_likelihood  # imports torch

    is_panel = seen.is_trajectory or (seen.groups is not None and bool(result.distributions))
    value, error = learnt_log_likelihood(seen, copies, is_panel)
    return (
        Standing(value, error, count, seen.total_weight, True)
        if math.isfinite(value + error)
        else None
    )


def outcomes_digest(result: Result) -> bytes:
    """Equal for the same values, in any order and under any covariates or groups."""
    seen = result._observations if result._diagnostics.completed is not None else result._fitted
    if seen is None:
        return b""
    table = np.column_stack(
        [one for one in (seen.outcomes, seen.weights, seen.censored) if one is not None]
    )
    table = np.nan_to_num(table[~np.isnan(seen.outcomes).all(axis=1)], nan=np.inf) + 0.0
    return hashlib.sha256(str(table.shape).encode() + table[np.lexsort(table.T)].tobytes()).digest()


def ranked(results: Mapping[str, Result]) -> dict[str, Standing]:
    """Best first. Raises InputError unless all can be compared."""
    if len(results) < 2:
        raise InputError("A comparison needs two fits or more.")
    (first, model), found = next(iter(results.items())), {}
    for name, result in results.items():
        if result.status not in ("converged", "max_iterations"):
            raise InputError(f"The fit {name!r} is {result.status}. Compare finished fits.")
        if (result.sampler is None) != (model.sampler is None):
            raise InputError(
                f"Of {first!r} and {name!r}, only one has a posterior, and evidence does not "
                "compare with AIC. Give priors to both, or to neither."
            )
        if outcomes_digest(result) != outcomes_digest(model):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different data, and likelihoods compare "
                "only on the same values. Fit the same rows of the same columns, in the same unit. "
                "A series leaves out its first value, and a missing covariate its row."
            )
    for name, result in results.items():
        if (one := standing(result)) is None:
            why = result.likelihood_note or "Fit it again, with its checks."
            why = (
                "Its posterior has no evidence. Compare without priors." if result.sampler else why
            )
            raise InputError(f"The fit {name!r} has nothing to be compared by. {why}")
        found[name] = one
    return dict(sorted(found.items(), key=lambda item: item[1].aic))


def cells(one: Standing, best: Standing) -> dict[str, str]:
    (shortfall, error), value = (
        one.shortfall(best),
        f"{'~' * one.is_learnt}{one.log_likelihood:.2f}",
    )
    return {
        "Log-likelihood": "" if one.is_evidence else value,
        "Log-evidence": value if one.is_evidence else "",
        "AIC": "" if one.is_evidence else f"{one.aic:.2f}",
        "Shortfall": f"{shortfall:.2f}" + f" ({number(error, 2)})" * (error >= 0.005),
    }


def comparison_table(standings: Mapping[str, Standing]) -> TextTable:
    best = next(iter(standings.values()))
    return TextTable.of(
        [
            {"Run": name, "Unknowns": str(one.parameters)}
            | cells(one, best)
            | {"BIC": "" if one.is_evidence else f"{one.bic:.2f}"}
            for name, one in standings.items()
        ]
    )


def notes(standings: Collection[Standing]) -> Iterator[str]:
    if standings:
        unit = "twice the log-evidence" if all(one.is_evidence for one in standings) else "AIC"
        yield (
            f"Shortfall: in {unit}, from the best; below 2 says little, and above 10 is decisive. "
            "In brackets, any error that simulation leaves."
        )
    if any(one.is_learnt for one in standings):
        yield (
            "~: there is no density, so this was learnt from simulations. It tends to fall short "
            "where a model has structure that the learner misses."
        )


def cautions(results: Mapping[str, Result]) -> list[str]:
    stopped = [repr(name) for name, result in results.items() if result.status != "converged"]
    return [f"The fit {name} did not converge, so it may rank too low." for name in stopped]
