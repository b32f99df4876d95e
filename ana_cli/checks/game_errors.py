"""The errors of a law that the game has learnt, from one linearisation of that game.

They are draws from a normal posterior. Its prior lets the whole law shift and stretch by its own
size, and each component move a little, so what the data do not show comes out wide.
"""

import torch
from torch import Tensor

from ana_cli.laws.law_errors import NUDGE, REPLICATES, LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import covariance_of, thinned, whitening
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.source import Source
from ana_cli.summaries.law_layer import LawLayers
from ana_cli.summaries.mixture_draws import MixtureDraws
from ana_cli.summaries.recipes import recipe_for

SIMULATIONS = 4096
STAND_IN = 16  # components
LOCAL = 0.15  # the prior's spread for each parameter of the mixture, in Fisher's metric


def game_errors(source: Source, unknowns: Unknowns, samples: Tensor, noise: Noise) -> LawErrors:
    law, scalars, units = unknowns.law, unknowns.scalars, source.units
    if not isinstance(law, Mixture):  # a network has the errors of a mixture that is like it
        law = Mixture.covering(samples[:SIMULATIONS, len(scalars) :], STAND_IN)
        unknowns = Unknowns(scalars, law)
    steps = RESPONSE * effect_scales(source, unknowns, noise.at("steps"))
    neurons = recipe_for(min(law.means.shape[1], units.width)).neurons
    layer, observed = LawLayers(source).build(unknowns, steps, neurons, noise)
    count, scales = len(scalars), steps / RESPONSE
    own = torch.cat([source.long_moves(scalars, scales), LOCAL * law.step_units().flatten()])
    whole, mean = _affine_moves(law, scales[count:]), law.moments()[0]
    estimates, covariance = [], covariance_of(thinned(observed, SIMULATIONS))
    for index in range(2):
        draws = MixtureDraws.of(source, law, SIMULATIONS, noise.at("slopes", index))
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
    white = whitening(covariance / 2, layer.ridge)[0] * units.size**0.5
    first, second = (one @ white for one in estimates)

    # Noise in the slopes would pass for information, so it counts as noise in the data as well.
    slopes, error = (first + second) / 2, (first - second) / 2
    prior = noise.at("prior").normal(REPLICATES, len(slopes))
    seen = prior @ slopes + noise.at("data").normal(REPLICATES, white.shape[1])
    seen += noise.at("error").normal(*prior.shape) @ error
    total = slopes.T @ slopes + error.T @ error + torch.ones_like(seen[0]).diag()
    errors = prior - torch.linalg.solve(total, seen.T).T @ slopes.T
    moves = (errors[:, : len(own)] * own)[:, count:] + errors[:, len(own) :] @ _as_steps(law, whole)
    nudged = [law.moved(NUDGE * move.view(len(law.weights), -1)) for move in moves]
    return LawErrors.linearised(law, nudged, samples[:, count:])


def _affine_moves(law: Mixture, scales: Tensor) -> Tensor:
    """(moves, k, 1 + k): each times (1, u - mean) shifts the law an effect scale, or shears it."""
    root, (row, column) = torch.linalg.cholesky(law.moments()[1]), law.triangle()
    shears = root.T[row, :, None] * torch.linalg.inv(root)[column, None]
    shears[row != column] /= len(root) ** 0.5
    pad = torch.nn.functional.pad
    return torch.cat([pad(scales.diag()[..., None], (0, len(root))), pad(shears, (1, 0))])


def _as_steps(law: Mixture, moves: Tensor) -> Tensor:
    """Of the mixture, flattened."""
    maps, (row, column) = torch.linalg.inv(law.factors) @ moves[:, None], law.triangle()
    places = torch.column_stack([torch.ones_like(law.weights), law.means - law.moments()[0]])
    by_mean, by_factor = (maps @ places[..., None])[..., 0], maps[..., 1:] @ law.factors
    return torch.cat([0 * by_mean[..., :1], by_mean, by_factor[..., row, column]], dim=2).flatten(1)
