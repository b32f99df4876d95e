"""The fit check passes true models, and says where wrong ones fail."""

import numpy as np
import pytest
import torch
from scipy import stats

from ana_cli.checks.adequacy import check_fit
from ana_cli.checks.significance import binomial_below
from ana_cli.noise import Noise
from benchmarks.fits import fit


def check(observed, rng, context=None, is_series=False):
    observed = torch.tensor(observed.reshape(len(observed), -1))
    simulated = torch.tensor(rng.normal(size=(4096, observed.shape[1])))
    contexts = {}
    if context is not None:
        contexts["dose"] = torch.tensor(context), torch.tensor(np.resize(context, 4096))
    names = [f"x{index + 1}" for index in range(observed.shape[1])]
    noise = Noise((int(rng.integers(1000)),), torch.device("cpu"))
    steps = torch.arange(4096) % len(observed) if is_series else None
    return check_fit(observed, simulated, names, contexts, steps, noise)


@pytest.mark.parametrize(("rows", "columns"), [(20, 1), (2000, 1), (300, 3), (100, 14)])
def test_false_alarms_are_rare(rows, columns):
    rng = np.random.default_rng(0)
    checks = [
        check(rng.normal(size=(rows, columns)), rng, rng.normal(size=rows), True)
        for _ in range(100)
    ]
    assert sum(not one.adequate for one in checks) <= 10


@pytest.mark.parametrize(
    ("distort", "words"),
    [
        (lambda z, c: z + 0.3, "level of x1: the observations lie higher"),
        (lambda z, c: z * 0.7, "spread of x1: the observations are more concentrated"),
        (lambda z, c: np.where(c > 1.9, 30 * z, z), "tails of x1 are heavier"),
        (lambda z, c: (z + c / 3) * 0.95, "level of x1 varies with dose"),
        (lambda z, c: (z + np.roll(z, 1)) / 2**0.5, "direction of one step predicts"),
        (lambda z, c: np.c_[z, np.abs(np.roll(z, 7)) * np.sign(z)], "columns go together"),
    ],
)
def test_the_misfit_is_put_into_words(normal, distort, words):
    found = check(distort(normal[0], normal[1]), np.random.default_rng(1), normal[1], True)
    assert not found.adequate and found.p_value < 0.05
    assert any(words in text for text in found.misfit), found.misfit


def test_a_few_wild_values_are_enough(normal):
    found = check(np.r_[normal[0], [8] * 10], np.random.default_rng(1))
    assert "tails of x1 are heavier" in found.misfit[0]


def test_binomial_tails_are_scipys():
    for limit, trials, chance in [(3, 10, 0.2), (80, 130, 0.8), (5, 4, 0.5), (2, 900, 0.1)]:
        exact = stats.binom.cdf(limit - 1, trials, chance)
        assert binomial_below(limit, trials, chance) == pytest.approx(exact, rel=1e-9, abs=0)


def test_a_wrong_known_value_is_rejected_and_ranked_lower():
    right = fit(["problem=bimodal"])
    wrong = fit(["problem=bimodal", "problem.values.sigma=0.12"], None, right.assembly.observations)
    assert right.result.fit.adequate and not wrong.result.fit.adequate
    assert right.result.distance < wrong.result.distance
