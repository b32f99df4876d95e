"""Daily log returns of Merton's jump-diffusion: a normal move plus a Poisson number of jumps."""

from ana_cli import draws


def simulate(w, theta):
    count = draws.poisson(w[:, 1], theta["intensity"])  # it needs no smoothing
    jumps = theta["jump_mean"] * count + theta["jump_std"] * count.sqrt() * w[:, 2]
    return theta["drift"] + theta["sigma"] * w[:, 0] + jumps
