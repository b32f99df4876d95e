"""The errors of a mixture that the game has learnt, from one linearisation of that game.

They are draws from a normal posterior. Its prior lets the whole law shift and stretch by its own
size, and each component move a little, so what the data do not show comes out wide.
"""

import numpy as np
import torch
from torch import Tensor

from ana_cli.methods.solved.mixture_draws import MixtureDraws
from ana_cli.methods.solved.recipes import recipe_for
from ana_cli.moments.law_layer import LawLayers
from ana_cli.moments.scaling import covariance_of, thinned, whitening
from ana_cli.noise import Noise
from ana_cli.simulation.response import RESPONSE, difference_steps, scalar_units
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.copula import quantile_table
from ana_cli.unknowns.law_errors import REPLICATES, LawErrors
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.state import Unknowns

SIMULATIONS = 4096
LOCAL = 0.15  # the prior's spread for each parameter of the mixture, in Fisher's metric
PLACES, OUTERMOST = 129, 3.5  # at which a distribution function is taken, by their normal scores
_SMALL = 1e-5


def game_errors(
    simulator: Simulator, unknowns: Unknowns, samples: Tensor, noise: Noise
) -> LawErrors:
    law, scalars, design = unknowns.law, unknowns.scalars, simulator.design
    assert isinstance(law, Mixture)
    steps = difference_steps(simulator, unknowns, noise.at("steps"))
    units = recipe_for(min(law.means.shape[1], design.width)).units
    layer, observed = LawLayers(simulator).build(unknowns, steps, units, noise)
    count, reach = len(scalars), steps / RESPONSE
    own = torch.cat([scalar_units(simulator, scalars, reach), LOCAL * law.step_units().flatten()])
    whole, mean = _affine_moves(law, reach[count:]), law.moments()[0]
    estimates, covariance = [], covariance_of(thinned(observed, SIMULATIONS))
    for index in range(2):
        draws = MixtureDraws.of(simulator, law, SIMULATIONS, noise.at("slopes", index))
        u, weights = draws.place(scalars, law)
        features = layer.simulated(u, draws.batch)
        covariance += covariance_of(features, weights) / 2
        # Moves this large need central differences, or their error would pass for information.
        moments = weights * torch.column_stack([torch.ones_like(weights), u[:, count:] - mean]).T
        sums = torch.stack(
            [moments @ layer.slope(u, draws.batch, j) for j in range(count, len(steps))]
        )
        by_own = own[:, None] * draws.slopes(layer, u, features, law)
        estimates.append(torch.cat([by_own, torch.tensordot(whole, sums, 2)]))
    white = whitening(covariance / 2, layer.ridge)[0] * design.size**0.5
    first, second = (one @ white for one in estimates)

    # Noise in the slopes would pass for information, so it counts as noise in the data as well.
    slopes, doubt = (first + second) / 2, (first - second) / 2
    prior = noise.at("prior").normal(REPLICATES, len(slopes))
    seen = prior @ slopes + noise.at("data").normal(REPLICATES, white.shape[1])
    seen += noise.at("doubt").normal(*prior.shape) @ doubt
    total = slopes.T @ slopes + doubt.T @ doubt + torch.ones_like(seen[0]).diag()
    errors = prior - torch.linalg.solve(total, seen.T).T @ slopes.T
    moves = (errors[:, : len(own)] * own)[:, count:] + errors[:, len(own) :] @ _as_steps(law, whole)
    return _linear_changes(law, moves, samples[:, count:])


def _affine_moves(law: Mixture, reach: Tensor) -> Tensor:
    """(moves, k, 1 + k): each times (1, u - mean) shifts the law by its reach, or shears it."""
    root, (row, column) = torch.linalg.cholesky(law.moments()[1]), law.triangle()
    shears = root.T[row, :, None] * torch.linalg.inv(root)[column, None]
    shears[row != column] /= len(root) ** 0.5
    pad = torch.nn.functional.pad
    return torch.cat([pad(reach.diag()[..., None], (0, len(root))), pad(shears, (1, 0))])


def _as_steps(law: Mixture, moves: Tensor) -> Tensor:
    """Of the mixture, flattened."""
    maps, (row, column) = torch.linalg.inv(law.factors) @ moves[:, None], law.triangle()
    places = torch.column_stack([torch.ones_like(law.weights), law.means - law.moments()[0]])
    by_mean, by_factor = (maps @ places[..., None])[..., 0], maps[..., 1:] @ law.factors
    return torch.cat([0 * by_mean[..., :1], by_mean, by_factor[..., row, column]], dim=2).flatten(1)


def _linear_changes(law: Mixture, moves: Tensor, samples: Tensor) -> LawErrors:
    """Linear in the distribution functions, which unlike quantiles do not jump across a gap."""
    scores = samples.new_tensor(np.linspace(-OUTERMOST, OUTERMOST, PLACES))
    places = samples.quantile(torch.special.ndtr(scores), dim=0).T
    here = law.marginal_shares(places), *law.moments()
    nudged = (law.moved(_SMALL * move.view(len(law.weights), -1)) for move in moves)
    there = zip(*((one.marginal_shares(places), *one.moments()) for one in nudged), strict=True)
    shares, means, covariances = (
        (torch.stack(some) - at) / _SMALL for some, at in zip(there, here, strict=True)
    )
    columns = zip(
        places.cpu().numpy(), (here[0] + shares).transpose(0, 1).cpu().numpy(), strict=True
    )
    quantiles = np.stack([quantile_table(*column) for column in columns], axis=1)
    return LawErrors(places.new_tensor(quantiles), here[2], means, covariances)
