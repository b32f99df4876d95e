"""Daily returns whose log-variance is a hidden autoregression."""

import torch


def step(state, w, theta):  # w: (batch, 2)
    pull = (1 - theta["memory"]) * (theta["mean"] - state["log_variance"])
    log_variance = state["log_variance"] + pull + theta["shock"] * w[:, 0]
    return {"log_variance": log_variance}, torch.exp(log_variance / 2) * w[:, 1]
