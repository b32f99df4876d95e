import math


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


def step(state, w, theta):
    level = state["level"] + theta["a"] * w[:, 0]
    return {"level": level}, level + theta["b"] * w[:, 1]


def batch(theta, rng):
    return rng.normal(theta["a"], theta["b"])


def decay(theta, rng, time):
    return theta["a"] * math.exp(-theta["k"] * time[0])


def observe(x, w, theta):
    return x + theta["b"] * w[:, 0]
