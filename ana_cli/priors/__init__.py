"""Priors as plain records, such as {"family": "normal", "mean": 0, "std": 1}. Needs no torch."""

from ana_cli.errors import InputError
from ana_cli.settings import FitSettings, ProblemSettings


def check_posterior(problem: ProblemSettings, settings: FitSettings) -> None:
    if problem.priors or settings.posterior:
        from ana_cli.priors.prior import Prior  # imports SciPy

        if not problem.scalars:
            raise InputError("A posterior is that of scalars, and problem.scalars names none.")
        Prior.of(problem)
