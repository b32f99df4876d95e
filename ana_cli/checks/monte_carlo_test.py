"""Can the data be told from simulated copies of them? A Monte Carlo test (Barnard, 1963).

Each value becomes its normal score among the copies of its own row. Statistics of those scores are
standardised over all copies, the data included, and the largest is ranked among the copies' largest
(Westfall and Young's max-T). No allowance is made for what was fitted, so it errs towards passing.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ana_cli.checks.adequacy import LEVEL, MOMENTS, MOST_COLUMNS, MOST_CONTEXTS
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.result import FitCheck
from ana_cli.summaries.running import delayed, running_means

WINDOWS = (1, 2, 6, 24, 96)  # earlier rows, with whose mean a row is compared
RECENT = 16.0  # steps, that set the size against which a shock counts
MOST_LISTED = 6
CHANCE_TIES = 3
GROSS = 6.0  # standard deviations of the copies, which are too few to give so small a p-value

# Its value in each copy, and what it says if the data's is high, or low.
Statistic = tuple[Tensor, str, str]


def check_panel(
    seen: Observations, observed: Tensor, copies: Tensor, noise: Noise
) -> tuple[FitCheck, bool]:
    """Also whether it fails badly. `copies` are (copies, rows, width), NaN where not seen."""
    every, scores = torch.cat([observed[None], copies]), {}
    found: list[Statistic] = []
    columns = np.unique(np.linspace(0, len(seen.columns) - 1, MOST_COLUMNS).round()).astype(int)
    for column in columns.tolist():
        name, rows = seen.columns[column], np.flatnonzero(~np.isnan(seen.outcomes[:, column]))
        x, part = every[:, noise.tensor(rows), column], seen.take(rows)
        z = _normal_scores(x, noise.at(column))
        found += _of_column(name, x, z, part, noise.at("changes", column))
        scores[name] = z.new_zeros(every.shape[:2]).index_copy_(1, noise.tensor(rows), z)
        for other in list(scores)[:-1]:
            words = f"The link of {other} and {name}: the observations move together %s than"
            found.append(_either((scores[other] * scores[name]).mean(dim=1), words, "more", "less"))

    table = torch.stack([values for values, _, _ in found]).double().nan_to_num(0, 0, 0)
    z = (table - table.mean(dim=1, keepdim=True)) / (table.std(dim=1, keepdim=True) + 1e-6)
    chances = (z.abs().amax(dim=0) >= z[:, :1].abs()).double().mean(dim=1)
    worst = z[:, 0].abs().argsort(descending=True)[:MOST_LISTED].tolist()
    misfit = [found[at][1 if z[at, 0] > 0 else 2] for at in worst if chances[at] < LEVEL]
    others = table[worst[0], 1:]
    is_gross = bool(misfit) and bool(
        (table[worst[0], 0] - others.mean()).abs() > GROSS * others.std()
    )
    return FitCheck(not misfit, float(chances.min()), list(dict.fromkeys(misfit))), is_gross


def _of_column(
    name: str, x: Tensor, z: Tensor, seen: Observations, noise: Noise
) -> Iterator[Statistic]:
    places = noise.tensor(seen.places)
    yield from _moments(name, z)
    yield from _memory(name, z, places)
    # A simulation counts as equal if the data's own rounding would make it so.
    lowest, levels = x[0].min(), x[0].unique()
    rounding = levels.diff().min() / 2 if len(levels) > 1 else 0.0
    ties = ((x - lowest).abs() <= rounding).sum(dim=1)
    # Values that are rounded tie now and then by chance, and it takes more to make a floor.
    ties = ties.clamp(min=CHANCE_TIES).sqrt()
    words = f"The lowest value of {name}, {float(x[0].min()):g}: it is observed %s often than in"
    yield _either(ties, words, "more", "less")
    along = {"its expected value": x.median(dim=0).values}
    if seen.is_trajectory:
        along["the step"] = places
    if seen.context is not None:
        names = seen.context_columns[:MOST_CONTEXTS]
        along |= dict(zip(names, noise.tensor(seen.context).T, strict=False))
    for label, values in along.items():
        yield from _trends(name, z, label, values)
    if not places.any():
        return
    # Changes show what the scores of a wandering path, or of one subject's rows, all share.
    changes = x.diff(dim=1)[:, places[1:] > 0]
    steps, later = _normal_scores(changes, noise), places[places > 0] - 1
    yield from _moments(f"the changes of {name}", steps)
    yield from _memory(f"the changes of {name}", steps, later)
    if seen.groups is not None:
        groups = noise.tensor(seen.groups)
        sums = z.new_zeros(len(z), int(groups[-1]) + 1).index_add_(1, groups, z)
        yield from _moments(f"the groups' means of {name}", _normal_scores(sums, noise))
        for label, values in along.items():
            yield from _trends(f"the changes of {name}", steps, label, values[places > 0])
    if seen.is_trajectory:
        sizes = changes.abs() / (changes.abs().mean(dim=1, keepdim=True) + 1e-300)
        recent = running_means(delayed(sizes) - 1, sizes.new_tensor([RECENT]))[0] + 1.05
        words = f"The shocks of {name}: sudden large ones are %s in the observations than in"
        yield _either((sizes / recent).pow(3).mean(dim=1).log(), words, "commoner", "rarer")


def _normal_scores(x: Tensor, noise: Noise) -> Tensor:
    """Among the copies, with ties broken at random."""
    shuffle = noise.tensor(noise.rng().random(x.T.shape, np.float32)).argsort(dim=1)
    order = shuffle.gather(1, x.T.gather(1, shuffle).argsort(dim=1, stable=True))
    levels = torch.special.ndtri((torch.arange(len(x), device=x.device) + 0.5) / len(x))
    return levels.new_empty(order.shape).scatter_(1, order, levels.expand_as(order)).T.contiguous()


def _moments(name: str, z: Tensor) -> Iterator[Statistic]:
    centred = z - z.mean(dim=1, keepdim=True)
    spread = centred.square().mean(dim=1).sqrt() + 1e-3
    shapes = (centred**3).mean(dim=1) / spread**3, ((centred**4).mean(dim=1) / spread**4).log()
    for values, (what, more, less) in zip((z.mean(dim=1), spread, *shapes), MOMENTS, strict=True):
        yield _either(values, f"The {what} of {name}: the observations %s", more, less)


def _memory(name: str, z: Tensor, places: Tensor) -> Iterator[Statistic]:
    """Each row against the mean of those before it in its own unit."""
    signs, sizes = z - z.mean(dim=1, keepdim=True), z.abs() - z.abs().mean(dim=1, keepdim=True)
    rows = torch.arange(len(places), device=z.device)
    for what, past, present in (
        (f"The memory of {name}: values follow those before", signs, signs),
        (f"The sizes of {name}: large ones cluster", sizes, sizes),
        (f"The sizes of {name}: large ones follow high values", signs, sizes),
    ):
        sums = past.cumsum(dim=1) - past
        for window in (one for one in WINDOWS if one <= max(int(places.max()) // 2, 1)):
            before = sums - sums[:, rows - places.clamp(max=window)]
            link = torch.cosine_similarity(before, present, dim=1).clamp(-0.999, 0.999).atanh()
            yield _either(link, f"{what} %s in the observations than in", "more", "less")


def _trends(name: str, z: Tensor, label: str, values: Tensor) -> Iterator[Statistic]:
    _, kinds, counts = values.unique(return_inverse=True, return_counts=True)
    ranks = ((counts.cumsum(dim=0) - counts / 2) / len(values))[kinds]
    for what, scores, waves in (("level", z, 3), ("spread", z.abs(), 1)):
        words = f"The {what} of {name}: it changes with {label} in a way that the model misses."
        for wave in range(1, min(waves + 1, len(counts))):
            basis = (wave * torch.pi * ranks).cos()
            yield scores @ (basis - basis.mean()) / len(basis), words, words


def _either(values: Tensor, words: str, more: str, less: str) -> Statistic:
    """The last %s in `words` takes either phrase. An earlier one would be part of a name."""
    before, _, after = words.rpartition("%s")
    high, low = (f"{before}{one}{after} the simulations." for one in (more, less))
    return values, high, low
