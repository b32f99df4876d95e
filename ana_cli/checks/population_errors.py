"""The errors of a law with few parameters, by the delta method."""

import torch
from torch import Tensor

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.checks.intervals import Errors
from ana_cli.laws.law_errors import NUDGE, REPLICATES, LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.population import Population
from ana_cli.laws.shapes import OwnParameters
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import moment_matched


def population_errors(
    population: Population,
    point: Tensor,
    law: Mixture,
    own: OwnParameters | None,
    errors: Errors,
    samples: Tensor,
    noise: Noise,
) -> LawErrors:
    """Those of the means and covariance are the sandwich's. A mixture's quantiles get their own."""
    first, k, (mean, covariance) = population.scalars, population.size, law.moments()
    u, is_flat = samples[:, first:], torch.zeros_like(point) > 0
    is_flat[[index for group in errors.flat for index in group]] = True
    stderr = (errors.stderr / population.space.stretch(point)).masked_fill(is_flat, 0)
    sizes, axes = torch.linalg.eigh(errors.correlation[first:, first:].nan_to_num(0))
    normal = noise.even_normal(REPLICATES, len(sizes))
    normal = moment_matched(normal) if len(sizes) < REPLICATES / 2 else normal
    moves = normal @ (axes * sizes.clamp(min=0).sqrt()).T * stderr[first:]

    nudges = NUDGE * torch.ones_like(point).diag()[first:]
    factors = torch.stack([population.normal_law(point + nudge)[1] for nudge in nudges])
    growths = torch.tensordot(moves, (factors @ factors.mT - covariance) / NUDGE, 1)
    table = u.quantile(u.new_tensor(BOOTSTRAP_LEVELS), dim=0).T
    stretches = growths.diagonal(dim1=1, dim2=2) / covariance.diagonal() / 2
    quantiles = table + moves[:, :k, None] + stretches[..., None] * (table - mean[:, None])
    if len(law.weights) > 1 and own is not None:
        quantiles = LawErrors.linearised(law, _nudged(law, own, noise.at("shape")), u).quantiles

    spreads = is_flat[first + k :][:k]
    links = spreads | spreads[:, None] | is_flat[first + 2 * k :].any()
    unbounded = torch.column_stack([is_flat[first:][:k], spreads, links])
    return LawErrors(quantiles, covariance, moves[:, :k], growths, unbounded=unbounded)


def too_many_parameters(count: int, units: int) -> list[str]:
    if count < units:
        return []
    return [
        f"The law has {count} free parameters, and there are only {units} groups, so it follows "
        "their noise. List fewer names in problem.distributions, or set "
        "problem.covariance=diagonal and solved.components=1."
    ]


def _nudged(law: Mixture, own: OwnParameters, noise: Noise) -> list[Mixture]:
    """By errors in all the mixture's parameters.

    The information is the outer product of the units' scores (Berndt, Hall, Hall and Hausman,
    1974), plus that of one unit, which bounds what they do not show.
    """
    scales = law.step_units()
    steps = NUDGE * scales.flatten().diag().view(-1, *scales.shape)

    def likelihoods(one: Mixture) -> Tensor:
        return own.under(one)[0].logsumexp(dim=0)

    scores = torch.stack([likelihoods(law.moved(step)) for step in steps]) - likelihoods(law)
    information = scores @ scores.T / NUDGE**2 + torch.ones_like(scores[:, 0]).diag()
    root = torch.linalg.cholesky(torch.linalg.inv(information))
    moves = torch.tensordot(noise.normal(REPLICATES, len(root)) @ root.T, steps, 1)
    return [law.moved(move) for move in moves]
