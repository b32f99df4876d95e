"""Daily log returns of Merton's jump-diffusion: a normal move plus a Poisson number of jumps."""

import torch

MOST_JUMPS = 6  # enough for up to one jump a day on average


def simulate(w, theta):
    k = torch.arange(MOST_JUMPS, dtype=w.dtype, device=w.device)
    intensity = theta["intensity"][:, None]
    chances = torch.exp(k * intensity.log() - intensity - torch.lgamma(k + 1))
    # A uniform draw picks the count from its distribution function. It needs no smoothing.
    count = (torch.special.ndtr(w[:, 1:2]) > chances.cumsum(dim=1)).sum(dim=1).to(w.dtype)
    jumps = theta["jump_mean"] * count + theta["jump_std"] * count.sqrt() * w[:, 2]
    return theta["drift"] + theta["sigma"] * w[:, 0] + jumps
