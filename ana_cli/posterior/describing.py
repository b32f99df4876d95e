"""From draws to a result: medians and credible intervals, separate modes, and the prior's part."""

import math
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from ana_cli.noise import Noise
from ana_cli.posterior.proposals import fitted
from ana_cli.priors.prior import Marginal, Prior
from ana_cli.result import Estimate, Mode, Posterior, Result
from ana_cli.runs.wording import listed
from ana_cli.vectors import spans

VALLEY, LEAST_SHARE = 0.02, 0.02  # of the lower peak's density, between two modes; of the draws
DECIDING = 0.7  # of the prior's width: the prior then holds half the information
CONFLICT = 3.3  # deviations, which one in a thousand exceeds
PRIOR_DRAWS, MOST_NAMED = 4000, 3


def describe(
    result: Result, posterior: Posterior, prior: Prior, v: np.ndarray, noise: Noise
) -> None:
    rng, names = noise.rng(), list(prior.marginals)
    v = v[rng.permutation(len(v))]
    theta, scores = prior.values(v), prior.scores(v)
    result._posterior, result.sampler = dict(zip(names, theta.T.copy(), strict=True)), posterior
    result._diagnostics.prior_draws = prior.values(rng.standard_normal((PRIOR_DRAWS, len(names))))
    result._diagnostics.profiles, posterior.modes = {}, _modes(v, theta, names, rng)
    contradicted, decided = [], []
    for (name, own), draws, z in zip(prior.marginals.items(), theta.T, scores.T, strict=True):
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf").tolist()
        is_decided = _width(z) > DECIDING
        result.parameters[name] = Estimate(median, float(draws.std()), (low, high), not is_decided)
        contradicted += [name] * _is_contradicted(own, z, median)
        decided += [name] * is_decided
    with np.errstate(all="ignore"):
        table = np.nan_to_num(np.atleast_2d(np.corrcoef(theta.T))).tolist()
    rows = (dict(zip(names, row, strict=True)) for row in table)
    result.correlation = dict(zip(names, rows, strict=True)) if len(names) > 1 else {}
    if contradicted:
        result.warnings.append(
            f"The data contradict the prior of {listed(spans(contradicted))}: they lie far out in "
            "its tail, and the posterior is a compromise. Check that prior, and its units."
        )
    if decided:
        result.warnings.append(
            f"The prior decides {listed(spans(decided))}: the data hardly narrow it. Another prior "
            "would give another answer."
        )
    if len(posterior.modes) > 1:
        result.warnings.append(_of_modes(posterior.modes, theta.std(axis=0)))


def _width(z: np.ndarray) -> float:
    """Over the prior's, by entropy: two narrow modes far apart are narrow."""
    counts, edges = np.histogram(z, 40)
    shares = counts[counts > 0] / len(z)
    entropy = math.log(edges[1] - edges[0]) - shares @ np.log(shares)
    return math.exp(entropy) / math.sqrt(2 * math.pi * math.e)


def _is_contradicted(prior: Marginal, z: np.ndarray, median: float) -> bool:
    """The mean moves by the root of the variance that is lost (Evans and Moshonov, 2006).
    Next to the end of a wide prior the scores are large too, but its density is not low."""
    usual = prior.log_density(float(prior.values(np.zeros(1))[0]))
    is_far = abs(z.mean()) > CONFLICT * math.sqrt(max(1 - z.var(), 1 - DECIDING))
    return bool(is_far and prior.log_density(median) < usual)


def _modes(
    v: np.ndarray, theta: np.ndarray, names: list[str], rng: np.random.Generator
) -> list[Mode]:
    """Components of a fitted mixture are one mode unless a valley parts them."""
    mixture = fitted(v[::2], v[1::2], rng)
    terms = mixture.log_terms(v)
    linked, shares = np.eye(len(terms), dtype=bool), np.linspace(0, 1, 50)[:, None]
    for i, j in combinations(range(len(terms)), 2):
        # By way of the draw that belongs to both the most, as a ridge may bend.
        way = mixture.means[i], v[np.minimum(terms[i], terms[j]).argmax()], mixture.means[j]
        logs = mixture.log_density(np.vstack([a + shares * (b - a) for a, b in pairwise(way)]))
        linked[i, j] = logs.min() > min(logs[0], logs[-1]) + math.log(VALLEY)
    labels = connected_components(linked, directed=False)[1][terms.argmax(axis=0)]
    found = [
        Mode(float(at.mean()), dict(zip(names, np.median(theta[at], axis=0).tolist(), strict=True)))
        for at in (labels == label for label in np.unique(labels))
        if at.mean() >= LEAST_SHARE
    ]
    return sorted(found, key=lambda one: -one.share)


def _of_modes(modes: list[Mode], spreads: np.ndarray) -> str:
    table, names = np.array([[*one.medians.values()] for one in modes]), [*modes[0].medians]
    apart = np.ptp(table, axis=0) / (spreads + 1e-300)
    far = sorted(j for j in np.argsort(-apart)[:MOST_NAMED] if apart[j] > apart.max() / 2)
    each = (
        f"{one.share:.0%} around {', '.join(f'{names[j]} = {row[j]:.3g}' for j in far)}"
        for one, row in zip(modes[: 2 * MOST_NAMED], table, strict=False)
    )
    return (
        f"The posterior has {len(modes)} separate modes: {'; '.join(each)}. A median may lie "
        "between them, so use the draws."
    )
