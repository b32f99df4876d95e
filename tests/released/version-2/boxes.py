def draw(theta, rng):
    return theta["a"] + theta["b"] * rng.normal()
