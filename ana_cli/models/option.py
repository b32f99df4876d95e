"""The Monte Carlo price of a European call: the discounted mean of `paths` payoffs.

exp(-rate T) mean(max(S - strike, 0)), S = spot exp((rate - sigma^2 / 2) T + sigma sqrt(T) w)
"""

import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.models import Model
from ana_cli.models.options import Options
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings


def simulate(w: Tensor, theta: dict[str, Tensor]) -> Tensor:
    spread = theta["sigma"] * theta["maturity"].sqrt()
    # Discounting the strike, not the payoff, takes the rate out of the large array.
    strike = theta["strike"] / theta["spot"] * torch.exp(-theta["rate"] * theta["maturity"])
    growth = torch.addcmul(-0.5 * spread.square()[:, None], spread[:, None], w).exp_()
    return theta["spot"] * growth.sub(strike[:, None]).relu_().mean(dim=1)


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    Options(settings.options, {})
    if "paths" in [*settings.scalars, *settings.distributions]:
        raise InputError(
            "paths is a count, so it cannot be fitted. Take it out of the unknowns and set "
            "problem.values.paths."
        )
    paths = Options({"paths": settings.values.get("paths")}, {"paths": None}, "problem.values")
    return Model(
        simulate,
        noise_dim=paths.count("paths", most=10_000),
        columns=("price",),
        positive=("sigma", "spot", "maturity"),
        non_negative=("strike",),
    )
