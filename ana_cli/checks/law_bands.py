"""Intervals for a law's quantiles and moments, and the names of what the data leave open."""

import numpy as np
import torch
from torch import Tensor

from ana_cli.bands import BOOTSTRAP_LEVELS, band
from ana_cli.checks.law_moments import describe_moments, small_sample_quantile
from ana_cli.checks.skew import Z95
from ana_cli.laws.law_errors import LawErrors
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source
from ana_cli.vectors import spans

# The error of a level and a spread together, in spreads. A law is not determined where that is
# notable, and also several times what its own draws would leave. Beyond the last it is arbitrary.
NOTABLE, OVER_EXACT, ARBITRARY = 0.08, 3.0, 0.3
TRIMMED = 5  # levels at either end, so that a long tail does not count as error
PLOTTED = 79  # replicates
LEAST_WEIGHT = 0.25  # of an entry in a direction, over the largest


def describe_errors(result: Result, source: Source, errors: LawErrors, samples: Tensor) -> None:
    names = source.problem.distributions
    first = len(source.problem.scalars)
    units = source.units.count
    limit, u = max(NOTABLE, OVER_EXACT * (1.5 / units) ** 0.5), samples[:, first:]
    table = u.quantile(u.new_tensor(BOOTSTRAP_LEVELS), dim=0).T
    replicates = table.lerp(errors.quantiles, small_sample_quantile(units) / Z95)
    judged = []
    for index, name in enumerate(names):
        law = result.distributions[name]
        values = to_numpy(source.intervals[first + index].value(replicates[:, index]))
        if errors.unbounded is not None:
            level, spread = errors.unbounded[index, :2].tolist()
            law.determined = not (level or spread)
            if not law.determined:
                law.arbitrary = ["mean"] * level + ["std"] * spread + [*law.quantiles]
        elif not law.arbitrary:  # mass where the simulator does not respond would hide the rest
            judged.append(index)
            error = min(map(_relative_error, (values, to_numpy(errors.quantiles[:, index]))))
            law.determined = error <= limit
            if error > max(ARBITRARY, limit):
                law.arbitrary = ["mean", "std", *law.quantiles]
        if law.determined is False and law.arbitrary:
            continue
        result._diagnostics.bootstrap_quantiles[name] = np.sort(values[:PLOTTED])
        lows, highs = band(values)
        law.quantiles_ci95 = {
            level: (min(at, _at_level(level, lows)), max(at, _at_level(level, highs)))
            for level, at in law.quantiles.items()
            if level not in law.arbitrary
        }
    describe_moments(result, source, errors, u)
    result._diagnostics.mean_errors = to_numpy(errors.mean_errors[:PLOTTED])
    if len(judged) > 1:
        result.undetermined = [
            {names[judged[index]]: weight for index, weight in direction.items()}
            for direction in _open_directions(errors, judged, limit)
        ]
    if len(names) > source.units.width and not source.units.is_panel:
        _withhold_open(result)
    result.warnings += _at_zero(result) + _warnings(result)


def _withhold_open(result: Result) -> None:
    """Rows with fewer values than the law has entries: where an entry is left open, distant shapes
    fit too, and bands from one linearisation would miss them."""
    moved = {name for move in result.undetermined for name in move}
    for name, law in result.distributions.items():
        if law.determined and name not in moved:
            continue
        law.determined, law.quantiles_ci95 = False, None
        result._diagnostics.bootstrap_quantiles.pop(name, None)


def _at_zero(result: Result) -> list[str]:
    """Spreads that the data cannot tell from none, where they do show the level."""
    names = []
    for name, law in result.distributions.items():
        spread = law.std_estimate
        if spread and spread.ci95 and spread.ci95[0] == 0 and "mean" not in law.arbitrary:
            spread.identified = False
            names.append(name)
    if not names:
        return []
    return [
        f"The spread of {', '.join(spans(names))} is at zero, or the data cannot tell it from "
        "zero. If all units share one value, list it in problem.scalars."
    ]


def _relative_error(quantiles: np.ndarray) -> float:
    middle = quantiles[:, TRIMMED:-TRIMMED]
    with np.errstate(all="ignore"):
        levels, spreads = middle.mean(axis=1), middle.std(axis=1)
        return float(
            np.nan_to_num(np.hypot(levels.std(), spreads.std()) / np.median(spreads), nan=np.inf)
        )


def _at_level(level: str, values: np.ndarray) -> float:
    return float(np.interp(float(level), BOOTSTRAP_LEVELS, values))


def _open_directions(errors: LawErrors, kept: list[int], limit: float) -> list[dict[int, float]]:
    """Moves of the draws along which the level or the spread is left open."""
    covariance = errors.covariance[kept][:, kept]
    spreads = (covariance.diagonal() + errors.mean_errors[:, kept].var(dim=0)).sqrt()
    sizes, axes = torch.linalg.eigh(covariance / spreads / spreads[:, None])
    root = axes * sizes.clamp(min=1e-12).sqrt()
    white = torch.linalg.inv(spreads[:, None] * root)
    shifts = errors.mean_errors[:, kept] @ white.T
    growths = white @ errors.covariance_errors[:, kept][..., kept] @ white.T / 2
    scatter = shifts.T @ shifts + (growths @ growths).sum(dim=0) / len(kept)
    axes = torch.linalg.eigh(scatter).eigenvectors
    squares = (shifts @ axes).square() + ((growths @ axes) * axes).sum(dim=1).square()
    found = []
    for move in _echelon((root @ axes[:, squares.mean(dim=0) > limit**2]).T):
        involved = (move.abs() >= LEAST_WEIGHT * move.abs().max()).nonzero()[:, 0]
        weights = (move * spreads)[involved]
        weights = weights / weights[weights.abs().argmax()]
        found.append(dict(zip(involved.tolist(), weights.round(decimals=3).tolist(), strict=True)))
    return sorted(found, key=list)


def _echelon(moves: Tensor) -> Tensor:
    """The same span with few entries a row, by Gauss-Jordan elimination with full pivoting."""
    moves = moves.clone()
    for step in range(len(moves)):
        row, column = divmod(int(moves[step:].abs().argmax()), moves.shape[1])
        moves[[step, step + row]] = moves[[step + row, step]]
        pivot = moves[step] / moves[step, column]
        moves -= moves[:, column, None] * pivot
        moves[step] = pivot
    return moves


def _warnings(result: Result) -> list[str]:
    loose = [name for name, law in result.distributions.items() if law.determined is False]
    words = []
    if loose:
        words.append(f"The data do not determine the law of {', '.join(spans(loose))}.")
    if combined := [one for one in result.undetermined if len(one) > 1]:
        others = len(result.undetermined) - 1
        subject = "They leave it" if loose else "The data leave the law"
        further = f", and along {others} more direction(s)" if others else ""
        words.append(f"{subject} open along {_in_words(min(combined, key=len))}{further}.")
    return [" ".join([*words, "Other laws fit as well."])] if words else []


def _in_words(direction: dict[str, float], most: int = 4) -> str:
    largest = sorted(direction, key=lambda name: -abs(direction[name]))[:most]
    terms = [f"{name} {direction[name]:+.2g}" for name in direction if name in largest]
    return f"the move ({', '.join(terms)}{', ...' if len(direction) > most else ''})"
