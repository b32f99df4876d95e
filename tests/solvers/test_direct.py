"""A deterministic solver with `observe`, fitted on its own runs."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import ana_cli
from ana_cli.runs import spool
from ana_cli.solvers.box_descent import Box, Place, Value, descend, together
from ana_cli.solvers.roots import exponential_roots

TIMES = np.linspace(0.5, 10, 20)
DECAY = 5 * np.exp(-0.4 * TIMES) + 0.1 * np.random.default_rng(0).normal(size=20)


def decay(theta, rng, times):
    return theta["a"] * np.exp(-theta["k"] * times[..., 0])


def added(x, w, theta):
    return x + theta["s"].view(-1, *[1] * (x.ndim - 1)) * w[..., 0]


def fit(solver=decay, data=DECAY, **more):
    bounds = {"a": (1e-3, 1e3), "k": (1e-3, 1e2), "s": (0, None)}
    usual = {"backend": "blackbox", "observe": added, "noise_dim": 1, "trajectory": True}
    usual |= {"context": TIMES, "scalars": [*bounds], "bounds": bounds, "progress": False}
    return ana_cli.fit(solver, data, **usual | more)


def least_squares(times=TIMES, data=DECAY):
    return optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), times, data, [5, 0.4])


def test_it_gives_the_exact_estimate_intervals_and_band(tmp_path):
    asked = []
    result = fit(lambda theta, *rest: asked.append((theta["a"], theta["k"])) or decay(theta, *rest))
    (exact, covariance), t = least_squares(), stats.t.ppf(0.975, 18)
    for name, value, error in zip("ak", exact, covariance.diagonal() ** 0.5, strict=True):
        assert result.parameters[name].estimate == pytest.approx(value, abs=0.02 * error)
        assert np.ptp(result.parameters[name].ci95) / (2 * t * error) == pytest.approx(
            1.1, abs=0.25
        )
    misses = DECAY - exact[0] * np.exp(-exact[1] * TIMES)
    assert result.log_likelihood == pytest.approx(
        stats.norm.logpdf(misses, 0, np.sqrt(np.mean(misses**2))).sum(), abs=1e-3
    )
    assert (result.runs.route, result.warnings) == ("direct", [])
    assert result.searches.found > 1
    assert len(asked) == result.runs.count < 1.1 * len(set(asked))

    times = np.array([0.0, 3.3, 15.0])
    slopes = np.exp(-exact[1] * times) * np.array([times**0, -exact[0] * times])
    half = t * np.sqrt(np.einsum("in,ij,jn->n", slopes, covariance, slopes))
    result.save(tmp_path)
    curve = ana_cli.load(tmp_path).curve(times, simulator=decay, observe=added)
    np.testing.assert_allclose(curve["x"], exact[0] * slopes[0], rtol=1e-3)
    np.testing.assert_allclose(curve["x_high"] - curve["x"], half, rtol=0.02)


def test_rows_of_one_condition_share_a_run_and_may_be_censored():
    times, noise = np.repeat([1.0, 3.0, 6.0], 8), np.random.default_rng(1).normal(size=24)
    values = np.maximum(5 * np.exp(-0.4 * times) + 0.2 * noise, 0.5)
    asked = set()

    def solver(theta, rng, time):
        asked.add((theta["a"], theta["k"], time[0]))
        return decay(theta, rng, time)

    def cost(x):
        law = stats.norm(x[0] * np.exp(-x[1] * times), x[2])
        return -np.where(values > 0.5, law.logpdf(values), law.logcdf(values)).sum()

    result = fit(solver, values, context=times, trajectory=False, censored=1 * (values == 0.5))
    exact = optimize.minimize(cost, [5, 0.4, 0.2], method="Nelder-Mead")
    assert result.log_likelihood == pytest.approx(-exact.fun, abs=0.01)
    assert result.runs.count < 1.1 * len(asked)


def test_starts_that_fail_are_passed_over_and_the_best_is_found_among_many():
    def wave(theta, rng, times):
        if theta["k"] > 4:
            raise RuntimeError("too stiff")
        return theta["a"] * np.sin(theta["k"] * times[:, 0])

    data = 2 * np.sin(1.3 * TIMES) + 0.1 * np.random.default_rng(0).normal(size=20)
    result = fit(wave, data, bounds={"a": (0.1, 5), "k": (0.1, 5), "s": (0, None)}, checks=False)
    assert result.parameters["k"].estimate == pytest.approx(1.3, abs=0.02)
    assert result.runs.failed and 2 <= result.searches.found < result.searches.count / 2


def test_a_best_that_was_found_once_is_said_to_be():
    result = fit(budget=10**4, starts=1, init={"a": 4, "k": 1}, checks=False)
    assert result.searches.count == 1 and result.runs.count < 80 and not result.warnings
    wide = {f"c{j}": (1e-3, 1e3) for j in range(7)}

    def rough(theta, rng, times):
        return sum(np.sin(theta[name] * times[:, 0]) for name in wide)

    result = fit(rough, scalars=[*wide, "s"], bounds=wide | {"s": (0, None)}, budget=400)
    assert result.runs.count <= 400 and any("not found twice" in one for one in result.warnings)


def test_a_rate_with_one_limit_gets_it_and_spoils_no_other():
    def absorbed(theta, rng, times):
        return decay(theta, rng, times) * -np.expm1(-theta["fast"] * times[:, 0])

    bounds = dict.fromkeys(["a", "k", "fast"], (1e-3, 1e3)) | {"s": (0, None)}
    init = {"a": 4, "k": 1, "fast": 100}
    found = fit(absorbed, scalars=[*bounds], bounds=bounds, init=init).parameters
    assert not found["fast"].identified and 3 < found["fast"].ci95[0] < 10
    assert found["a"].identified and found["k"].identified


@pytest.mark.parametrize(
    ("more", "why"),
    [
        ({"budget": 100}, "needs a budget of about"),
        ({"observe": lambda x, w, t: added(x, w.cumsum(1), t), "budget": 250}, "reaches another"),
    ],
)
def test_an_interpolant_serves_where_it_must_and_says_why(more, why):
    runs = fit(**more, init={"a": 5, "k": 0.4}, checks=False).runs
    assert runs.route == "interpolant" and why in runs.route_note


def test_one_row_of_hundreds_of_numbers_has_a_likelihood():
    times = np.linspace(0.1, 10, 400)
    row = 5 * np.exp(-0.4 * times) + 0.1 * np.random.default_rng(0).normal(size=400)
    result = fit(
        lambda theta, rng: decay(theta, rng, times[:, None]),
        row[None],
        observe=lambda x, w, theta: x + theta["s"][:, None] * w,
        **{"noise_dim": 400, "context": None, "trajectory": False, "checks": False},
    )
    found = [result.parameters[name].estimate for name in "ak"]
    assert result.runs.route == "direct"
    np.testing.assert_allclose(found, least_squares(times, row)[0], rtol=1e-3)


@pytest.mark.parametrize("high", [2.0, 0.5])
def test_the_descent_ends_where_scipys_does(high):
    def residuals(x):
        return np.array([100 * (x[1] - x[0] ** 2), 10 * (1 - x[0])])

    def evaluate(points):
        return [Value(one @ one / 2, one, one) for one in map(residuals, points)]

    box = Box(
        np.full(2, -2.0), np.array([high, 2]), np.ones(2), np.full(2, np.nan), np.zeros(2, bool)
    )
    start = Place.at(point := np.array([-1.2, 1]), evaluate([point])[0])
    waiting = [descend(start, box, ~box.is_free, 1e-9, lambda: np.inf)]
    (end,) = together(evaluate, lambda _: waiting.pop() if waiting else None)
    exact = optimize.least_squares(residuals, point, bounds=(box.low, box.high)).x
    np.testing.assert_allclose(end.point, exact, atol=1e-4)


def test_closed_roots_are_exact_or_declined():
    z = np.array([-30, -1, 0, 0.3, 1, 12.0])

    def solved(rise, target):
        with np.errstate(all="ignore"):
            return exponential_roots(rise, rise(0 * z - 1), rise(0 * z + 1), target, 1e-7)

    for rise, slope in (
        (lambda z: 3 + 2 * z, 2 + 0 * z),
        (lambda z: np.exp(z / 4), np.exp(z / 4) / 4),
    ):
        np.testing.assert_allclose(solved(rise, rise(z)), [z, np.log(slope)], atol=1e-8)
    assert np.isnan(solved(np.sinh, np.sinh(z))[0]).all()
    assert (solved(np.exp, 0 * z - 1)[0] == -np.inf).all()


def test_a_large_store_leaves_memory_and_still_travels(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 4)
    monkeypatch.setattr(spool.tempfile, "tempdir", str(tmp_path))
    kept = spool.Spool()
    for part in (b"abc", b"def", b"g"):
        kept.write(part)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"abcdef"]
    assert pickle.loads(pickle.dumps(kept)) == b"abcdefg"
    del kept
    assert not list(tmp_path.iterdir())
