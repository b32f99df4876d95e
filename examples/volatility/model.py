"""Daily returns whose log-variance is a hidden autoregression."""

import torch


def simulate(w, theta):  # w: (batch, steps, 2)
    memory, shocks = theta["memory"], theta["shock"] * w[:, :, 0].T
    states = [shocks[0] / torch.sqrt(1 - memory**2)]  # from its stationary law
    for shock in shocks[1:]:
        states.append(memory * states[-1] + shock)
    log_variance = theta["mean"][:, None] + torch.stack(states, dim=1)
    return torch.exp(log_variance / 2) * w[:, :, 1]
