"""How the entries of a law go together: as a normal law does, but for a few axes that need more."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ana_cli.fitting.inversion.marginals import Shape
from ana_cli.fitting.inversion.normal_law import NormalLaw, Posteriors
from ana_cli.fitting.inversion.projection_pursuit import least_normal_axes
from ana_cli.laws.copula import Copula
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.shapes import choose_shape
from ana_cli.solvers.deconvolution import Evidence
from ana_cli.solvers.scaling import thinned

MOST_ROWS, MOST_AXES, TOLERANCE = 4096, 3, 0.2
PRICE = 0.5  # of Schwarz's, as in Hannan and Quinn's criterion: a normal law is already ruled out


def dependence_of(
    seen: Posteriors, shapes: list[Shape], null: Callable[[], Posteriors] | None, repeats: float
) -> Mixture:
    """A law with the entries' copula, from their normal scores. `null` is as for the shapes."""
    means, covariances = seen.standardised()
    was = means.T.cov(correction=0) + covariances.mean(dim=0)
    turn = torch.linalg.solve(torch.linalg.cholesky(was), _correlation_root(seen.law))
    scores = means.new_tensor(np.column_stack([shape.scores for shape in shapes]))
    scales = means.new_tensor(np.column_stack([shape.spreads for shape in shapes]))
    scales = scales / covariances.diagonal(dim1=1, dim2=2).sqrt()
    return _law_of(scores, covariances * scales[:, None] * scales[..., None], turn, null, repeats)


def _law_of(
    means: Tensor,
    covariances: Tensor,
    turn: Tensor,
    null: Callable[[], Posteriors] | None,
    repeats: float,
) -> Mixture:
    now = torch.linalg.cholesky(means.T.cov(correction=0) + covariances.mean(dim=0))
    # One step of EM. It is taken as a change, which is none where no marginal has changed.
    root = now @ turn
    normal, white = Mixture(now.new_ones(1), 0 * now[:1], root.tril()[None]), torch.linalg.inv(now)

    z = thinned((means - means.mean(dim=0)) @ white.T, MOST_ROWS)
    axes = least_normal_axes(z, MOST_AXES, repeats * z.shape[1] * math.log(len(z)))
    if not len(axes):
        return normal
    own = _along(axes @ white, means, covariances)
    shape = choose_shape(*own, None, PRICE * repeats, TOLERANCE)
    if shape is None or (null and _prefers(shape, *_along(axes @ white, *null().standardised()))):
        return normal
    rest = torch.ones_like(z[0]).diag() - axes.T @ axes
    factors = torch.linalg.cholesky(rest + axes.T @ shape.factors @ shape.factors.mT @ axes)
    return Mixture(shape.weights, shape.means @ axes @ root.T, root @ factors)


def _along(axes: Tensor, means: Tensor, covariances: Tensor) -> tuple[Tensor, Tensor]:
    """Posteriors, neither exact nor wider than their prior."""
    sizes, turns = torch.linalg.eigh(axes @ thinned(covariances, MOST_ROWS) @ axes.T)
    blurs = (turns * sizes.clamp(1e-4, 0.99)[:, None]) @ turns.mT
    return thinned(means - means.mean(dim=0), MOST_ROWS) @ axes.T, blurs


def _prefers(shape: Mixture, means: Tensor, covariances: Tensor) -> bool:
    evidence, one = Evidence.of_posteriors(means, covariances), torch.ones_like(means[:1])
    laws = (
        (shape.weights, shape.means, shape.factors @ shape.factors.mT),
        (one[:, 0], 0 * one, one.diag_embed()),
    )
    mixed, plain = (evidence.posteriors(law)[0].logsumexp(dim=0).sum() for law in laws)
    return bool(mixed > plain)


def _correlation_root(law: NormalLaw) -> Tensor:
    return law.triangle / law.spreads[:, None]


def shaped(law: NormalLaw, fitted: NormalLaw, shapes: list[Shape], base: Mixture) -> Copula:
    """The `shapes` and `base` that were found beside `fitted`, moved as far as `law` is from it."""
    was, now = _correlation_root(fitted), _correlation_root(law)
    turn = torch.linalg.solve_triangular(was, now, upper=False, left=False)
    base = Mixture(base.weights, base.means @ turn.T, turn @ base.factors)
    places = zip(law.mean.tolist(), law.spreads.tolist(), shapes, strict=True)
    return Copula.of(base, [(at + size * one.edges, one.shares) for at, size, one in places])
