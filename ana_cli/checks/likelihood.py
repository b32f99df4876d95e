"""The log-likelihood at the answer, or why there is none, and all else that a density shows."""

import math

import torch
from torch import Tensor

from ana_cli.checks.outliers import impossible_warning
from ana_cli.density.likelihood import Evaluation, Likelihood
from ana_cli.density.proof import proved_likelihood
from ana_cli.density.quadrature import FINE, USUAL, rule_for
from ana_cli.density.residuals import completed
from ana_cli.density.structure import NoDensity
from ana_cli.fitting.loop import Training
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import FAULTS, Source
from ana_cli.units.records import Records

LARGEST_ERROR = 1.0  # of a log-likelihood that is worth giving
LEAST_BUDGET = 2**22  # simulations for one; a costlier fit allows as many as it has taken
ROUGH_NODES = 64  # for each dimension
RUNS_A_ROOT = 6, 60  # for a value that is continuous, and for an atom


def describe_likelihood(
    result: Result, training: Training, noise: Noise
) -> tuple[Likelihood, Evaluation] | None:
    source = training.source
    try:
        likelihood, here = _evaluated(training)
        if (is_out := here.by_unit.isinf()).any():
            records = likelihood.records
            result.warnings += impossible_warning(
                is_out[records.owners][records.of_row], source.units
            )
            raise NoDensity("the estimates make some observed values impossible")
        by_unit, error = _closer(likelihood, here, noise.at("nodes"))
        if not error < LARGEST_ERROR:
            raise NoDensity(f"averaging over what each unit hides leaves an error of {error:.2g}")
    except (NoDensity, *FAULTS) as cause:
        result.likelihood_note = f"There is no log-likelihood: {str(cause).rstrip('.')}."
        return None
    seen = source.units.observations
    set_likelihood(result, float(likelihood.total(by_unit)), error, source)
    if seen.has_gaps or seen.censored is not None:
        result._diagnostics.completed = to_numpy(completed(likelihood, here, noise))
    return likelihood, here


def set_likelihood(result: Result, value: float, error: float, source: Source) -> None:
    count, rows = result.free_parameters or 0, source.units.observations.total_weight
    result.log_likelihood, result.log_likelihood_stderr, result.likelihood_note = value, error, None
    result.aic, result.bic = 2 * count - 2 * value, count * math.log(rows) - 2 * value


def _closer(likelihood: Likelihood, here: Evaluation, noise: Noise) -> tuple[Tensor, float]:
    """By unit, on more nodes. The error is from the difference between two rules."""
    if not (size := likelihood.dimension):
        return here.by_unit, 0.0
    if likelihood.is_rough:
        one, other = (likelihood.defensive(here, ROUGH_NODES * size, noise.at(n)) for n in (0, 1))
        found = one.logaddexp(other) - math.log(2)
    else:
        found, other = likelihood.at(here.unknowns, here.proposal, FINE).by_unit, here.by_unit
    total, squares = likelihood.total(
        torch.stack([found - other, (found - other).square()])
    ).tolist()
    return found, max(abs(total) * (not likelihood.is_rough), math.sqrt(squares))


def _evaluated(training: Training) -> tuple[Likelihood, Evaluation]:
    source, unknowns = training.source, training.answer
    if (found := training.log_likelihood) is not None:
        return found.likelihood, found.likelihood.at(unknowns, found.start)
    records = Records.of(source.units.observations, source.units.is_panel, source.device)
    likelihood = proved_likelihood(source, unknowns, records)
    structure, law = likelihood.structure, unknowns.law
    nodes = sum(
        len(rule_for(likelihood.dimension, level, source.device).nodes) for level in (USUAL, FINE)
    )
    nodes += 4 * ROUGH_NODES * likelihood.dimension * likelihood.is_rough
    runs = len(records.rows) * structure.branches * len(structure.stages) * nodes
    runs *= RUNS_A_ROOT[bool(structure.has_atoms.any())] * len(getattr(law, "weights", [1]))
    if likelihood.dimension and runs > max(source.simulations, LEAST_BUDGET):
        raise NoDensity("averaging over what each unit hides would take longer than the fit")
    return likelihood, likelihood.at(unknowns)


def free_parameters(unknowns: Unknowns) -> int:
    count, law = len(unknowns.scalars), unknowns.law
    if unknowns.parameters or not isinstance(law, Mixture):
        return count + unknowns.parameters
    components, k = law.means.shape
    return count + components * (1 + k + k * (k + 1) // 2) - 1
