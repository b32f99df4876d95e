"""Fits by the likelihood: censored, weighted, gappy and small data, edges, and groups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import torch
from scipy import optimize, stats

import ana_cli
import ana_cli.validation
from ana_cli import draws
from benchmarks.gauntlet import mixed_models
from benchmarks.gauntlet.case import POSITIVE, exact_mle, table

NORMAL = {"noise_dim": 1, "scalars": ["m", "s"], "bounds": {"s": POSITIVE}}


def normal_rows(w, theta):
    return theta["m"] + theta["s"] * w[:, 0]


def fit(simulate, data, **arguments):
    return ana_cli.fit(simulate, data, progress=False, **arguments)


def values(result):
    return np.array([(one.estimate, one.stderr) for one in result.parameters.values()]).T


def assert_exact(result, log_densities, near):
    exact, errors = exact_mle(log_densities, near)
    estimates, stderr = values(result)
    assert np.abs((estimates - exact) / errors).max() < 0.1
    assert stderr == pytest.approx(errors, rel=0.15)
    assert result.log_likelihood == pytest.approx(log_densities(exact).sum(), abs=0.02)


@pytest.mark.parametrize("loss", ana_cli.validation.losses())
@pytest.mark.parametrize("optimizer", ana_cli.validation.optimizers())
def test_every_loss_and_optimizer_ends_at_the_maximum(loss, optimizer):
    y = np.random.default_rng(0).gamma(2.0, 3.0, 100)
    result = fit(
        lambda w, theta: draws.gamma(w[:, 0], theta["shape"], theta["scale"]),
        y,
        noise_dim=1,
        scalars=["shape", "scale"],
        bounds={"shape": POSITIVE, "scale": POSITIVE},
        loss=loss,
        optimizer=optimizer,
        checks=False,
    )
    exact, errors = exact_mle(lambda t: stats.gamma.logpdf(y, t[0], scale=t[1]), [2, 3])
    assert (
        np.abs([one.estimate for one in result.parameters.values()] - exact).max()
        < 0.1 * errors.min()
    )


def test_censored_lifetimes_from_a_file_are_saved_and_drawn(tmp_path):
    lung = table("survival/cancer")
    time, is_alive = lung.time.to_numpy(float), lung.status.to_numpy() == lung.status.min()
    pd.DataFrame({"alive": -1 * is_alive, "days": time}).to_csv(tmp_path / "lung.csv", index=False)
    result = fit(
        lambda w, theta: theta["scale"] * draws.exponential(w[:, 0]) ** (1 / theta["shape"]),
        tmp_path / "lung.csv",
        censored="alive",
        noise_dim=1,
        scalars=["shape", "scale"],
        bounds={"shape": POSITIVE, "scale": POSITIVE},
    )

    def log_densities(t):
        law = stats.weibull_min(t[0], scale=t[1])
        return np.where(is_alive, law.logsf(time), law.logpdf(time))

    assert_exact(result, log_densities, [1.3, 400])
    assert "63 censored" in str(result) and result.fit.adequate
    result.save(tmp_path / "run")
    loaded = ana_cli.load(tmp_path / "run")
    assert (loaded.aic, loaded.bic) == pytest.approx(
        np.array([4, 2 * np.log(228)]) - 2 * result.log_likelihood
    )
    drawn = loaded._fitted.outcomes[:, 0]
    assert (drawn > time)[is_alive].all() and (drawn == time)[~is_alive].all()
    assert "drawn from the fitted model" in loaded._repr_html_()


@pytest.mark.parametrize("factor", [1, 0.37, 1000])
def test_a_table_of_counts_is_its_expanded_rows(factor):
    frame = table("vcd/Saxony").assign(Freq=lambda rows: factor * rows.Freq)
    arguments = {"noise_dim": 1, "scalars": ["p"], "bounds": {"p": (0, 1)}, "columns": "nMales"}
    result = fit(
        lambda w, t: draws.binomial(w[:, 0], 12, t["p"]), frame, weights="Freq", **arguments
    )
    p = np.average(frame.nMales, weights=frame.Freq) / 12
    error = np.sqrt(np.cov(frame.nMales / 12, aweights=frame.Freq, ddof=0) / frame.Freq.sum())
    assert values(result)[:, 0] == pytest.approx([p, error], abs=0.05 * error)
    assert result.log_likelihood == pytest.approx(
        frame.Freq @ stats.binom.logpmf(frame.nMales, 12, p), abs=0.02
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"weights": [1, 1, -2, 1]}, "weights is -2 in row 2"),
        ({"weights": [1, np.nan, 1, 1]}, "weights is missing in row 1"),
        ({"weights": [0, 0, 0, 0]}, "add up to 0"),
        ({"weights": [1, 1]}, "weights has 2 rows"),
        ({"censored": [0, 0, 0, 2]}, "censored is 2 in row 3"),
        ({"censored": [1, 1, 1, 1]}, "same side"),
        ({"censored": [1, 0, 0, 0], "trajectory": True}, "for rows and groups"),
        ({"censored": [1, 0, 0, 0], "budget": 5000}, "need a likelihood"),
        ({"weights": [1, 0.5, 1, 1], "method": "alternating"}, "need a likelihood"),
    ],
)
def test_bad_marks_are_named(arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        fit(normal_rows, [1.0, 2.0, 4.0, 3.0], **NORMAL, **arguments)


def test_a_bad_weight_in_a_file_is_named_by_its_line(tmp_path):
    (tmp_path / "x.csv").write_text("x,n\n1,2\n2,\n4,1\n")
    with pytest.raises(ana_cli.InputError, match="missing in row 3"):
        fit(normal_rows, tmp_path / "x.csv", weights="n", **NORMAL)


@pytest.mark.parametrize("can_invert", [True, False])
def test_rows_with_missing_cells_count_if_there_is_a_density(normal, tmp_path, can_invert):
    y = np.c_[1 + normal[0, :80], 1 + 0.8 * normal[0, :80] + 0.6 * normal[1, :80]]
    y[:20, 0] = y[20:30, 1] = np.nan
    mix = np.array([[1, 0.8], [0, 0.6]])
    mix = torch.tensor(mix if can_invert else np.array([[0.6, 0.8], [0.8, -0.6]]) @ mix)
    result = fit(lambda w, t: t["m"][:, None] + w @ mix, y, noise_dim=2, scalars=["m"])
    totals = 2 / 1.8 * y[30:].mean(axis=1).sum() + can_invert * np.nansum(y[:30])
    information = 2 / 1.8 * 50 + 30 * can_invert
    assert values(result)[0] == pytest.approx(totals / information, abs=0.015)
    assert (
        any("30 row(s) with a missing value are left out" in one for one in result.warnings)
        != can_invert
    )
    result.save(tmp_path)
    assert ana_cli.load(tmp_path).plot().axes


def test_six_rows_get_the_intervals_of_the_f_test():
    frame = table("datasets/BOD")
    y, t, names = frame.demand.to_numpy(), frame.Time.to_numpy(), ["top", "rate", "s"]
    result = fit(
        lambda w, theta, c: (
            theta["s"] * w[:, 0] - theta["top"] * (-theta["rate"] * c[:, 0]).expm1()
        ),
        y,
        context=t,
        noise_dim=1,
        scalars=names,
        bounds=dict.fromkeys(names, POSITIVE),
    )

    def squares(rate):
        return np.linalg.lstsq(-np.expm1(-rate * t)[:, None], y, rcond=None)[1][0]

    best = optimize.minimize_scalar(squares, bounds=(0.1, 2))
    limit = best.fun * (1 + stats.t.ppf(0.975, 4) ** 2 / 4)
    ends = [optimize.brentq(lambda r: squares(r) - limit, best.x, far) for far in (0.01, 10)]
    assert result.parameters["rate"].estimate == pytest.approx(best.x, abs=0.01)
    assert result.parameters["rate"].ci95 == pytest.approx(ends, rel=0.1)


def test_one_row_of_many_numbers_will_do(normal):
    y = 3 + 2 * normal[:1, :42]
    result = fit(
        lambda w, t: t["m"][:, None] + t["s"][:, None] * w, y, **NORMAL | {"noise_dim": 42}
    )
    assert values(result)[0] == pytest.approx([y.mean(), y.std()], abs=0.01)
    interval = stats.t.interval(0.95, 41, y.mean(), stats.sem(y[0]))
    assert result.parameters["m"].ci95 == pytest.approx(interval, abs=0.02)


def test_it_needs_more_values_than_unknowns():
    assert values(fit(normal_rows, [1.0, 2.0, 4.0], **NORMAL))[0, 0] == pytest.approx(
        7 / 3, abs=0.03
    )
    with pytest.raises(ana_cli.InputError, match=r"2 value\(s\) for 2 unknowns"):
        fit(normal_rows, [1.0, 2.0], **NORMAL)


@pytest.mark.parametrize("seed", range(8))
def test_an_edge_is_met_from_outside_with_its_exponential_interval(seed):
    y = 2 * np.random.default_rng(seed).pareto(3, 200) + 2
    result = fit(
        lambda w, t: t["least"] * draws.exponential(w[:, 0], 1 / t["shape"]).exp(),
        y,
        noise_dim=1,
        scalars=["least", "shape"],
        bounds={"least": POSITIVE, "shape": POSITIVE},
    )
    least, shape = result.parameters.values()
    assert shape.estimate == pytest.approx(1 / np.log(y / y.min()).mean(), abs=0.02)
    spacing = y.min() / (200 * shape.estimate)
    assert 0 < y.min() - least.estimate < 0.25 * spacing
    assert least.ci95[0] == pytest.approx(y.min() + np.log(0.05) * spacing, abs=0.15 * spacing)
    assert least.ci95[1] == pytest.approx(y.min(), abs=0.005 * spacing)
    assert not result.warnings


def test_a_change_point_is_left_to_the_moments_and_still_gets_a_likelihood(normal):
    x, y = normal[0, :200], 2 * (normal[0, :200] > 0.3) + 0.5 * normal[1, :200]
    arguments = {"context": x, "noise_dim": 1, "scalars": ["b", "k"]}
    result = fit(lambda w, t, c: t["b"] * (c[:, 0] > t["k"]) + 0.5 * w[:, 0], y, **arguments)
    b, k = result.parameters.values()
    assert k.estimate == pytest.approx(0.3, abs=0.03)
    assert result.log_likelihood == pytest.approx(
        stats.norm.logpdf(y, b.estimate * (x > k.estimate), 0.5).sum()
    )


def test_an_unknown_floor_has_no_density(normal):
    arguments = NORMAL | {"scalars": ["m", "s", "floor"], "max_iterations": 1}
    data = normal[0, :300].clip(-0.5)
    result = fit(lambda w, t: normal_rows(w, t).maximum(t["floor"]), data, **arguments)
    assert result.log_likelihood is None and "place of a floor" in result.likelihood_note


def test_an_impossible_value_is_named():
    y = np.random.default_rng(0).poisson(3, 50).astype(float)
    y[7] = 2.5
    result = fit(
        lambda w, t: draws.poisson(w[:, 0], t["r"]),
        y,
        noise_dim=1,
        scalars=["r"],
        bounds={"r": POSITIVE},
    )
    assert result.log_likelihood is None and "impossible" in result.likelihood_note
    assert "observation 8 (x = 2.5) of the 50 used impossible" in result.warnings[0]


def test_without_a_density_a_value_past_an_edge_is_named(normal):
    y = np.append(1 + normal[0, :300] ** 2, 0.8)
    result = fit(lambda w, t: 1 + t["s"] * w[:, 0] ** 2, y, noise_dim=1, scalars=["s"])
    assert "one direction" in result.likelihood_note
    assert "observation 301 (x = 0.8)" in result.warnings[0]


@pytest.mark.parametrize("name", [name for name in mixed_models.CASES if "epil" not in name])
def test_groups_get_the_maximum_by_quadrature(name):
    case = mixed_models.CASES[name]()
    result, (exact, errors) = case.fit(0), case.reference()
    estimates, stderr = mixed_models.found_values(result)
    assert np.abs((estimates - exact) / errors).max() < 0.25
    assert result.log_likelihood == pytest.approx(case.log_densities(exact).sum(), abs=0.1)
    assert "BCG" in name or stderr == pytest.approx(errors, rel=0.2)


def test_each_row_gets_its_own_parameters_with_the_laws_uncertainty(normal):
    errors = np.tile([0.5, 2.0], 10)
    y = 1.5 * normal[0, :20] + errors * normal[1, :20]
    result = fit(
        lambda w, t, c: t["a"] + c[:, 0] * w[:, 0],
        y,
        context=errors,
        noise_dim=1,
        distributions=["a"],
    )
    law, own = result.distributions["a"], result.groups()
    shares = law.std**2 / (law.std**2 + errors**2)
    assert own["a"].to_numpy() == pytest.approx(law.mean + shares * (y - law.mean), abs=0.02)
    least = shares * errors**2 + ((1 - shares) * law.mean_estimate.stderr) ** 2
    assert (0.98 * least < own["a_stderr"] ** 2).all() and (
        own["a_stderr"] ** 2 < 1.6 * least
    ).all()


def test_errors_allow_for_a_wrong_model(normal):
    x = normal[0, :500]
    y = x + np.abs(x) * normal[1, :500]
    result = fit(lambda w, t, c: t["m"] * c[:, 0] + t["s"] * w[:, 0], y, context=x, **NORMAL)
    robust = sm.OLS(y, x).fit(cov_type="HC0")
    assert result.parameters["m"].ci95 == pytest.approx(
        robust.conf_int()[0], abs=0.1 * robust.bse[0]
    )


def test_a_frequency_table_in_any_order_passes_the_fit_check():
    rng = np.random.default_rng(0)
    values, counts = np.unique(rng.poisson(40, 600), return_counts=True)
    order = rng.permutation(len(values))
    result = fit(
        lambda w, t: draws.poisson(w[:, 0], t["rate"]),
        values[order],
        weights=counts[order],
        noise_dim=1,
        scalars=["rate"],
        bounds={"rate": (0, None)},
    )
    assert result.fit.adequate


@pytest.mark.parametrize(
    "shown",
    [
        lambda k: k,
        lambda k: k.clamp(2, 6),
        lambda k: k.clamp(max=4),
        lambda k: k * (k < 5) + 7 * (k >= 5),
    ],
    ids=["plain", "floor and cap", "cap", "top class"],
)
def test_a_count_of_draws_has_its_exact_likelihood_whatever_is_done_to_it(shown):
    counts = torch.arange(100.0)
    data = shown(torch.tensor(np.random.default_rng(0).poisson(3.5, 200) * 1.0)).numpy()
    result = fit(
        lambda w, t: shown(draws.poisson(w[:, 0], t["rate"])),
        data,
        noise_dim=1,
        scalars=["rate"],
        bounds={"rate": POSITIVE},
    )
    chances = stats.poisson.pmf(counts.numpy(), result.parameters["rate"].estimate)
    exact = np.log((shown(counts).numpy() == data[:, None]) @ chances).sum()
    assert result.log_likelihood == pytest.approx(exact, abs=0.002)
