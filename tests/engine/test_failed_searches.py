"""A search finds narrow optima, and one that fails is called so."""

import numpy as np
import pytest
import torch

import ana_cli
from ana_cli.fitting.solved import rounds
from ana_cli.models.poisson import increments


@pytest.mark.parametrize(("centre", "width"), [(0.88, 0.005), (0.5, 1e-4), (0.03, 1e-4)])
def test_a_narrow_law_is_found_anywhere(centre, width):
    mu = torch.tensor(np.random.default_rng(0).normal(centre, width, 500))
    data = increments(mu, torch.full_like(mu, 0.1), 100).cumsum(1)[:, :-1].numpy()
    law = ana_cli.fit("bimodal", data, checks=False, progress=False).distributions["mu"]
    assert (law.mean, law.std) == pytest.approx((float(mu.mean()), float(mu.std())), abs=width / 5)


def test_a_law_that_stays_far_from_the_data_has_not_converged(normal):
    def simulate(w, theta):
        return torch.stack([theta["a"], theta["a"]], dim=1)

    data = np.column_stack([normal[0], normal[0] + 3 + 1e-3 * normal[1]])
    result = ana_cli.fit(simulate, data, noise_dim=0, distributions=["a"], progress=False)
    assert result.status == "max_iterations" and "search failed" in result.message


def needle(w, theta):
    """Only within 1e-3 of k = 37.7 has the outcome two modes, and a and b any real effect."""
    found = (-((1e3 * (theta["k"] - 37.7)) ** 2)).exp()
    return (1 - found) * w[:, 0] + found * (theta["a"] * w[:, 0].sign() + theta["b"] * w[:, 1])


def test_a_false_optimum_is_searched_again_and_not_blamed_on_the_data(normal, monkeypatch):
    searches, find_start = [], rounds.find_start
    monkeypatch.setattr(
        rounds, "find_start", lambda *a, **k: searches.append(1) or find_start(*a, **k)
    )
    data, names = np.sign(normal[0]) + 0.1 * normal[1], ["k", "a", "b"]

    def simulate(w, theta):
        return needle(w, theta) + 1e-3 * (theta["k"].tanh() + theta["a"].tanh() + theta["b"].tanh())

    result = ana_cli.fit(simulate, data, noise_dim=2, scalars=names, progress=False)
    said = " ".join([result.message, *result.warnings]).lower()
    assert searches and all(words in said for words in ("init=", "bounds=", "starts"))
    assert not any(words in said for words in ("more data", "fix it", "fix one", "trade off"))


def test_starts_are_at_least_so_many_searches(normal, monkeypatch):
    searches, find_start = [], rounds.find_start
    monkeypatch.setattr(
        rounds, "find_start", lambda *a, **k: searches.append(1) or find_start(*a, **k)
    )
    result = ana_cli.fit(
        lambda w, theta: theta["a"] + w[:, 0],
        normal[0],
        noise_dim=1,
        scalars=["a"],
        starts=6,
        checks=False,
    )
    assert len(searches) == 5  # after the first
    assert result.parameters["a"].estimate == pytest.approx(normal[0].mean(), abs=0.003)
