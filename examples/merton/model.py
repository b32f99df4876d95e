"""Daily log returns of Merton's jump-diffusion: a normal move plus a Poisson number of jumps."""

import torch

MOST_JUMPS = 6  # enough for up to one jump a day on average
SOFTNESS = 0.01  # smaller is closer to whole jumps, but makes the gradient noisier


def simulate(w, theta):
    k = torch.arange(MOST_JUMPS, dtype=w.dtype, device=w.device)
    intensity = theta["intensity"][:, None]
    chances = torch.exp(k * intensity.log() - intensity - torch.lgamma(k + 1))
    # There are more than k jumps when w[:, 1] passes a threshold. A hard step there would have
    # no gradient in the intensity, so it is a steep sigmoid.
    thresholds = torch.special.ndtri(chances.cumsum(dim=1).clamp(1e-12, 1 - 1e-12))
    happens = torch.sigmoid((w[:, 1:2] - thresholds) / SOFTNESS)
    count = happens.sum(dim=1)
    root_of_count = happens @ ((k + 1).sqrt() - k.sqrt())  # sqrt() itself is too steep at zero
    jumps = theta["jump_mean"] * count + theta["jump_std"] * root_of_count * w[:, 2]
    return theta["drift"] + theta["sigma"] * w[:, 0] + jumps
