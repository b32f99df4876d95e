import numpy as np
import pytest
from scipy import stats

from ana_cli.assembly import assemble
from ana_cli.settings import DataSettings


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"sigma": 0.4, "spot": 50, "strike": 65, "rate": -0.01, "maturity": 2.5, "paths": 30},
        {"strike": 80, "maturity": 0.25, "paths": 1},
    ],
)
def test_prices_have_the_black_scholes_mean_and_the_monte_carlo_spread(problem_settings, values):
    overrides = " ".join(f"problem.values.{name}={value}" for name, value in values.items())
    settings = problem_settings(f"problem=option {overrides}")
    prices = assemble(settings, DataSettings(size=20_000)).observations.outcomes

    sigma, spot, strike, rate, maturity, paths = map(settings.values.get, settings.parameters)
    spread, discount = sigma * np.sqrt(maturity), np.exp(-rate * maturity)
    d1 = np.log(spot / (strike * discount)) / spread + spread / 2
    mean = spot * stats.norm.cdf(d1) - strike * discount * stats.norm.cdf(d1 - spread)
    final = stats.lognorm(spread, scale=spot / discount * np.exp(-(spread**2) / 2))
    square = final.expect(lambda price: (discount * (price - strike)) ** 2, lb=strike)
    std = np.sqrt((square - mean**2) / paths)
    assert prices.mean() == pytest.approx(mean, abs=4 * std / np.sqrt(len(prices)))
    assert prices.std() == pytest.approx(std, rel=0.03)
