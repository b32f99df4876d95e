"""Which of several fitted models the data prefer."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ana_cli.errors import InputError
from ana_cli.result import Result
from ana_cli.runs.ranking import cautions, ranked

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(results: Mapping[str, Result]) -> "DataFrame":
    """A row for each named fit of the same data, best first.

    `shortfall` is the AIC less the best one's, and `shortfall_stderr` the error that simulation
    leaves in it. Where `learnt` is True there is no density, and the log-likelihood was learnt from
    the fit's simulations, which takes a few seconds. Posteriors are ranked by `log_evidence`, and
    their `shortfall` is twice the logarithm of the Bayes factor.

    Raises:
        InputError: for fits of different data, and for one that is unfinished or unchecked.
    """
    import pandas as pd

    if not (
        isinstance(results, Mapping) and all(isinstance(one, Result) for one in results.values())
    ):
        raise InputError('compare takes results by name, as in compare({"a": one, "b": other}).')
    standings = ranked(results)
    for caution in cautions(results):
        warnings.warn(caution, stacklevel=2)
    best = next(iter(standings.values()))
    rows = [
        (
            *one.shortfall(best),
            one.aic,
            one.bic,
            one.log_likelihood,
            one.stderr,
            one.parameters,
            one.is_learnt,
        )
        for one in standings.values()
    ]
    columns = ["shortfall", "shortfall_stderr", "aic", "bic", "log_likelihood"]
    columns += ["log_likelihood_stderr", "free_parameters", "learnt"]
    frame = pd.DataFrame(rows, pd.Index(list(standings), name="model"), columns)
    if not best.is_evidence:
        return frame
    names = {f"log_likelihood{end}": f"log_evidence{end}" for end in ("", "_stderr")}
    return frame.drop(columns=["aic", "bic"]).rename(columns=names)
