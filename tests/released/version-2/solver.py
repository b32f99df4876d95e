def solve(theta, rng):
    return [theta["a"], theta["a"] ** 2]


def observe(x, w, theta):
    return x + 0.1 * w
