"""Give the mixture a new component where observations lie that no gradient leads to."""

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.noise import Noise
from ana_cli.sources.source import Batch
from ana_cli.summaries.hidden_layer import HiddenLayer

SIMULATIONS = 2048
LEAST_SHARE = 0.1  # of the squared gap, that a birth must remove
LEAST_GAIN = 12.0  # on a chi-square scale


def with_birth(
    layer: HiddenLayer,
    scalars: Tensor,
    law: Mixture,
    simulated_mean: Tensor,
    gap: Tensor,
    white: Tensor,
    noise: Noise,
) -> Mixture | None:
    """The law with the best of many random components mixed in, if that helps enough."""
    source, k = layer.source, law.means.shape[1]
    noise_dim = source.noise_dim
    draws = 32 if noise_dim or source.units.context is not None else 8
    noise = noise.at("birth")
    count, rng = SIMULATIONS // draws, noise.rng()
    own = law.draw(noise.at("own").even_normal(count, law.inputs))
    spread = own.quantile(0.8, dim=0) - own.quantile(0.2, dim=0)
    distance = noise.tensor(10 ** rng.uniform(-1, 0.7, (count, 1)))
    means = own + spread * distance * noise.at("moves").normal(count, k)
    widths = spread * noise.tensor(10 ** rng.uniform(-1.7, -0.5, (count, 1)))

    normal = noise.at("draws").even_normal(SIMULATIONS, k + noise_dim)
    u = (means[:, None] + widths[:, None] * normal[:, :k].reshape(count, draws, k)).flatten(0, 1)
    u = torch.cat([scalars.expand(SIMULATIONS, -1), u], dim=1)
    rows = noise.tensor(rng.integers(source.units.size, size=SIMULATIONS))
    features = layer(source.unchecked(u, Batch(normal[:, k:], rows)), rows)
    # Mixing in a share e of a candidate moves the gap by e times its lean.
    leans = (features.view(count, draws, -1).mean(dim=1) - simulated_mean) @ white
    gap = gap @ white
    shares = (-(leans @ gap) / leans.square().sum(dim=1)).clamp(0, 0.5)
    gains = (gap @ gap - (gap + shares[:, None] * leans).square().sum(dim=1)).nan_to_num(0)
    best = int(gains.argmax())
    if gains[best] < max(LEAST_SHARE * float(gap @ gap), LEAST_GAIN / source.units.size):
        return None

    kept = law.weights > 0.02 / source.units.size  # the rest have died out
    weights = law.weights[kept] / law.weights[kept].sum()
    return Mixture(
        torch.cat([weights * (1 - shares[best]), shares[best, None]]),
        torch.cat([law.means[kept], means[best, None]]),
        torch.cat([law.factors[kept], widths[best].diag()[None]]),
    )
