import math

import numpy as np
import pytest
from scipy import stats

from ana_cli.result import Estimate
from benchmarks import measures
from benchmarks.cases.cir_speed import scipy_mle
from benchmarks.cases.fit_check import path_with_jumps
from benchmarks.cases.laws import stalls
from benchmarks.fits import Record, fit, synthetic
from benchmarks.paper import divergence


@pytest.mark.parametrize("seed", range(5))
def test_wasserstein_is_scipys_for_unequal_sizes_and_ties(seed):
    rng = np.random.default_rng(seed)
    first = rng.standard_cauchy(rng.integers(1, 500))
    second = rng.normal(size=rng.integers(1, 500)).round(1)
    expected = stats.wasserstein_distance(first, second)
    assert measures.wasserstein(first, second) == pytest.approx(expected)


def test_far_left_and_far_right_are_alike():
    found = measures.windowed_wasserstein(np.array([-7, -0.2, 0.5]), np.array([-0.1, 0.5, 90]))
    assert found == pytest.approx(stats.wasserstein_distance([1.2, -0.2, 0.5], [-0.1, 0.5, 1.2]))


def test_c2st_lies_near_the_best_possible_accuracy():
    first, second = np.random.default_rng(0).normal(size=(2, 300, 2))
    assert measures.c2st(first, second) == pytest.approx(0.5, abs=0.06)
    assert measures.c2st(first, second + np.array([3, 0])) == pytest.approx(
        stats.norm.cdf(1.5), abs=0.04
    )
    with pytest.raises(ValueError, match="equal size"):
        measures.c2st(first, second[:100])


def test_distance_is_in_the_errors_of_the_mle():
    own, mle = {"a": Estimate(1.0, 9.0), "b": Estimate(1.0)}, {"a": Estimate(2.0, 0.5)}
    assert measures.distance_from_mle(own, mle, "a") == -2
    assert math.isnan(measures.distance_from_mle(own, mle, "b"))
    assert math.isnan(measures.distance_from_mle({}, mle, "a"))


def test_a_missing_figure_is_never_overlooked():
    assert (measures.largest([1, -3]), measures.rms([1, -7])) == (3, 5)
    assert math.isnan(measures.largest([1, math.nan, 2]))


def test_an_open_end_covers_and_a_missing_interval_does_not():
    ends = [(0, 2), (None, 2), (0, None), (2, None), (-1, 0), None, (None, 0)]
    assert measures.coverage([None, *(Estimate(0, ci95=pair) for pair in ends)], 1) == 3 / 8


def test_what_counts_as_a_stall():
    def record(w1, floor, status="converged"):
        return Record("", status, "", 1, 1.0, 1, {}, {}, {}, None, {"w1": w1, "floor": floor})

    assert stalls([record(3, 1), record(5, 3)]) == 0
    assert stalls([record(5, 1), record(5, 3)]) == 1
    assert stalls([record(1, 1, "max_iterations"), record(math.nan, 1)]) == 2


def test_w1_and_floor_against_the_exact_law():
    done = fit(["problem=poisson", "data.size=60", "solved.max_iterations=1", "checks=false"])
    exact = stats.norm(0.3, 0.1).ppf((np.arange(50_000) + 0.5) / 50_000)
    hidden, learnt = done.assembly.hidden["mu"], done.result.samples["mu"]
    assert done.floor() == pytest.approx(stats.wasserstein_distance(hidden, exact), abs=0.001)
    assert done.w1() == pytest.approx(measures.windowed_wasserstein(learnt, exact), abs=0.003)


@pytest.mark.parametrize("method", ["Nelder-Mead", "L-BFGS-B"])
def test_the_timed_baseline_reaches_the_exact_mle(method):
    done = fit(["problem=cir", "data.size=1500", "solved.max_iterations=1", "checks=false"])
    found, exact = scipy_mle(done.assembly.observations, method), done.result.reference
    assert measures.largest([measures.distance_from_mle(found, exact, n) for n in found]) < 0.1


def test_jumps_give_heavy_tails():
    def kurtosis(path):
        return stats.kurtosis(((path.outcomes - path.context) / np.sqrt(path.context))[:, 0])

    assert kurtosis(path_with_jumps(["problem=cir"])) > 3
    assert abs(kurtosis(synthetic(["problem=cir"]))) < 0.3


def test_discrete_kl_is_scipys():
    first, second = np.random.default_rng(0).poisson(2, (2, 3, 20))
    expected = stats.entropy(first + 0.5, second + 0.5, axis=-1)
    np.testing.assert_allclose(divergence.discrete_kl(first, second), expected)


def test_histograms_have_the_exact_mean_of_the_path():
    values = {"kappa": np.full(400, 4.0), "tau": np.full(400, 0.1)}
    counts = divergence.histograms(values, 500, np.random.default_rng(0)).sum(axis=0)
    centres = (np.arange(divergence.BINS) + 0.5) * divergence.BIN_WIDTH
    exact = 0.1 - 0.05 * (1 - math.exp(-2)) / 2  # averaged over half a year from 0.05
    assert np.average(centres, weights=counts) == pytest.approx(exact, abs=0.001)
