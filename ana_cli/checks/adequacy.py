"""Can fresh simulations be told from the observations? A battery of two-sample tests.

They work on ranks among the simulations, which training never used, and look at tails, joint
shape, context and order as well as level and spread. Bonferroni's rule joins them. No degrees of
freedom are taken off for what was fitted, so the test errs towards passing.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from ana_cli.checks.significance import Finding, binomial_below, two_sided
from ana_cli.noise import Noise
from ana_cli.result import FitCheck
from ana_cli.solvers.scaling import Scaling, principal_axes
from ana_cli.summaries.bases import Projection

LEVEL = 0.05
# Of the level, for the order of the rows: every error rests on it, however many columns there are.
ORDER_SHARE = 0.25
BLUR = 0.02  # of a spread, added to both samples: it breaks ties and forgives rounding
TAILS = (0.01, 0.0005)  # both sides together
MOST_COLUMNS, MOST_AXES, MOST_CONTEXTS = 8, 6, 4
MOST_MINOR, CLEAR = 64, 10.0  # patterns; times what rounding could put into one
FINEST = 1e-7  # of a spread: a solver's tolerance

MOMENTS = (
    ("level", "lie higher than", "lie lower than"),
    ("spread", "are more spread out than", "are more concentrated than"),
    ("skew", "lean further to the right than", "lean further to the left than"),
    ("shape", "have a sharper peak or longer tails than", "have a flatter top than"),
)


def check_fit(
    observed: Tensor,
    simulated: Tensor,
    names: Sequence[str],
    contexts: dict[str, tuple[Tensor, Tensor]],
    steps: Tensor | None,
    noise: Noise,
    further: Sequence[Finding] = (),
    on_order: Sequence[Finding] = (),
) -> FitCheck:
    """From residuals. `contexts` holds each covariate's observed and simulated values.

    In a series, `steps` has the observed step that each simulation stands for.
    """
    findings = list(further)
    ranked = _ranked_views(observed, simulated, names, noise)
    for number, (name, (ours, theirs)) in enumerate(ranked.items()):
        findings += _marginal(name, ours, theirs)
        if number < 2:
            for covariate, pair in list(contexts.items())[:MOST_CONTEXTS]:
                findings += _dependence(name, ours, theirs, covariate, *pair)
            if steps is not None:
                findings += _memory(name, ours, theirs, steps)
    if len(ranked) > 1:
        sides = [torch.stack(side, dim=1) for side in zip(*ranked.values(), strict=True)]
        findings.append(_joint(sides[0], sides[1], noise))
    rest = 1 - ORDER_SHARE if on_order else 1.0
    findings = sorted([*_bonferroni(findings, rest), *_bonferroni(on_order, ORDER_SHARE)])
    misfit = [words for p, words in findings[:6] if p < LEVEL]
    return FitCheck(not misfit, findings[0][0], misfit)


def _bonferroni(findings: Sequence[Finding], share_of_level: float) -> list[Finding]:
    return [(min(p * len(findings) / share_of_level, 1.0), words) for p, words in findings]


def _ranked_views(
    observed: Tensor, simulated: Tensor, names: Sequence[str], noise: Noise
) -> dict[str, tuple[Tensor, Tensor]]:
    """By column or principal pattern, both samples' ranks among the simulations, in (0, 1)."""
    pooled, views = torch.cat([observed, simulated]), []
    labels: list[str] = []
    if len(names) <= MOST_COLUMNS:
        views.append(Scaling.of(simulated, observed)(pooled))
        labels += names
    if len(names) > 1:
        projection = Projection(simulated)
        patterns = projection(pooled)[:, : min(len(names), Projection.MOST_AXES + 1)]
        views.append(patterns[:, :MOST_AXES])
        labels += [f"principal pattern {j + 1} of the columns" for j in range(views[-1].shape[1])]
        if len(names) > Projection.MOST_AXES:
            views.append(patterns[:, -1:])
            labels.append("what the principal patterns leave over")
    return _ranked(torch.cat(views, dim=1), len(observed), labels, noise)


def minor_patterns(
    observed: Tensor,
    simulated: Tensor,
    rounding: Tensor,
    tolerance: float,
    noise: Noise,
    nearby: Callable[[], Tensor] | None = None,
) -> Iterator[Finding]:
    """The level and spread of the later principal components, however small they are.

    Only those count that stand out from each column's `rounding`, and from a `tolerance` of its
    spread. Half the simulations give the axes: on their own rows those would look too distinct.

    These patterns can be far sharper than the fit, so the estimates' own errors join the noise.
    `nearby` gives one batch at the estimate, and again with each scalar an error further.
    """
    if observed.shape[1] <= MOST_AXES:
        return
    scaling = Scaling.of(simulated, observed)
    order = noise.tensor(noise.at("halves").rng().permutation(len(simulated)))
    first, second = (simulated[half] / scaling.spread for half in order.chunk(2))
    mean, variances, axes = principal_axes(first)
    blur = axes.T.square() @ (rounding / scaling.spread).square() + max(tolerance, FINEST) ** 2
    clear = (variances > CLEAR**2 * blur).nonzero()[:, 0]
    if not len(clear := clear[clear >= MOST_AXES][:MOST_MINOR]):
        return
    batches = (observed[None, :1] if nearby is None else nearby()) / scaling.spread
    parts = [observed / scaling.spread, batches.flatten(0, 1), second]
    values = (torch.cat(parts) - mean) @ axes[:, clear] / variances[clear].sqrt()
    labels = [f"principal pattern {j + 1} of the columns" for j in clear.tolist()]
    found = []
    for name, (ranks, theirs) in _ranked(values, len(values) - len(second), labels, noise).items():
        ours, moved = ranks[: len(observed)], ranks[len(observed) :].view(batches.shape[:2])
        for degree in (1, 2):
            means = _legendre(moved, degree).mean(dim=1)
            further = float((means - means[0]).square().sum())
            found.append(_moment(name, ours, theirs, degree, further))
    # Together they take the share of one view, so that many columns blunt no other test.
    weight = max(len(found) / (len(MOMENTS) + 1), 1)
    for p_value, words in sorted(found)[: len(MOMENTS) + 1]:
        yield min(weight * p_value, 1.0), words


def _ranked(
    values: Tensor, count: int, labels: list[str], noise: Noise
) -> dict[str, tuple[Tensor, Tensor]]:
    """The first `count` rows of `values` are observed."""
    values = (values + BLUR * noise.at("blur").normal(*values.shape)).T.contiguous()
    ordered = values[:, count:].sort(dim=1).values
    ranks = (torch.searchsorted(ordered, values).double() + 0.5) / (ordered.shape[1] + 1)
    return {label: (row[:count], row[count:]) for label, row in zip(labels, ranks, strict=True)}


def _marginal(name: str, ours: Tensor, theirs: Tensor) -> Iterator[Finding]:
    for degree in range(1, len(MOMENTS) + 1):
        yield _moment(name, ours, theirs, degree)
    p_value, words = min(_tail(name, ours, theirs, share) for share in TAILS)
    yield min(len(TAILS) * p_value, 1.0), words


def _moment(name: str, ours: Tensor, theirs: Tensor, degree: int, further: float = 0.0) -> Finding:
    aspect, more, less = MOMENTS[degree - 1]
    z = _z(_legendre(ours, degree), _legendre(theirs, degree), further)
    how = more if z > 0 else less
    return two_sided(z), f"The {aspect} of {name}: the observations {how} the simulations."


def _tail(name: str, ours: Tensor, theirs: Tensor, share: float) -> Finding:
    """Count the observations among the most extreme simulations.

    Under the model, each value in order of extremeness is an observation by a fixed chance.
    """
    rank = max(round(share * len(theirs)), 2)
    limit = (theirs - 0.5).abs().topk(rank).values[-1]
    count = int(((ours - 0.5).abs() > limit).sum())
    chance = len(ours) / (len(ours) + len(theirs))
    above = binomial_below(rank, count + rank - 1, 1 - chance)
    below = binomial_below(count + 1, count + rank, chance)
    words = (
        f"The tails of {name} are {'heavier' if above < below else 'lighter'} in the data: "
        f"{count / len(ours):.2%} of it lies in the simulations' outer {rank / len(theirs):.2%}."
    )
    return min(2 * min(above, below), 1.0), words


def _dependence(
    name: str, ours: Tensor, theirs: Tensor, covariate: str, observed: Tensor, simulated: Tensor
) -> Iterator[Finding]:
    ordered = observed.sort().values
    places = [
        (torch.searchsorted(ordered, at) + torch.searchsorted(ordered, at, right=True)).double()
        / (2 * len(ordered))
        for at in (observed.contiguous(), simulated.contiguous())
    ]
    for degree, aspect in ((1, "level"), (2, "spread")):
        scores = []
        for bend in (1, 2):
            first, second = (_legendre(place, bend) for place in places)
            centre = first.mean()
            ours_term = (first - centre) * _legendre(ours, degree)
            scores.append(_z(ours_term, (second - centre) * _legendre(theirs, degree)))
        p_value = min(2 * two_sided(max(map(abs, scores))), 1.0)
        yield (
            p_value,
            f"The {aspect} of {name} varies with {covariate} in a way that the model misses.",
        )


def _memory(name: str, ours: Tensor, theirs: Tensor, steps: Tensor) -> Iterator[Finding]:
    """Under the model, a step's rank says nothing of how the next differs from its simulations."""
    counts = steps.bincount(minlength=len(ours))
    for degree, what in ((1, "the direction"), (2, "the size")):
        scores = _legendre(ours, degree)
        expected = torch.zeros_like(ours).index_add_(0, steps, _legendre(theirs, degree)) / counts
        terms = (scores - expected).nan_to_num(0)[1:] * (scores - scores.mean())[:-1]
        z = float(terms.sum() / (terms.norm() + 1e-300))
        yield two_sided(z), f"The order of {name}: {what} of one step predicts that of the next."


def _joint(ours: Tensor, theirs: Tensor, noise: Noise) -> Finding:
    """Pearson's test on the cells around some of the simulations."""
    count = min(max(len(ours) // 25, 2), 64)
    centres = theirs[noise.tensor(noise.at("cells").rng().permutation(len(theirs))[:count])]
    first, second = (
        torch.cdist(side, centres).argmin(dim=1).bincount(minlength=count).double() / len(side)
        for side in (ours, theirs)
    )
    pooled = (first * len(ours) + second * len(theirs)) / (len(ours) + len(theirs))
    statistic = ((first - second).square() / (pooled + 1e-300)).sum()
    statistic = statistic / (1 / len(ours) + 1 / len(theirs))
    p_value = torch.special.gammaincc(statistic.new_tensor((count - 1) / 2), statistic / 2)
    return float(p_value), "The joint law: the columns go together in a way that the model misses."


def _legendre(ranks: Tensor, degree: int) -> Tensor:
    x = 2 * ranks - 1
    return (x, 3 * x**2 - 1, 5 * x**3 - 3 * x, 35 * x**4 - 30 * x**2 + 3)[degree - 1]


def _z(ours: Tensor, theirs: Tensor, further: float = 0.0) -> float:
    variance = float(theirs.var()) * (1 / len(ours) + 1 / len(theirs)) + further
    return float(ours.mean() - theirs.mean()) / math.sqrt(variance + 1e-300)
