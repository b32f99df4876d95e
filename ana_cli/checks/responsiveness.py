"""Which draws of a learnt law lie where the simulator no longer responds, and what that hides."""

from collections.abc import Iterable

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.response import Response, shifted
from ana_cli.sources.source import Batch, Source

FAINT = 0.02  # of the response of the livelier draws
UNSEEN = 0.1  # spreads: a change in the outcomes that the data would hardly show
STEPS = (0.01, 0.2)  # of the law's range: the second if most outcomes stay put, as counts do
NOTABLE_MASS = 0.05
_NEIGHBOURS = 25


def describe_unresponsive(
    result: Result, source: Source, unknowns: Unknowns, samples: Tensor, noise: Noise
) -> None:
    flags = _unresponsive(source, unknowns, samples, noise)
    for name, flagged in zip(source.problem.distributions, flags, strict=True):
        law, index = result.distributions[name], source.problem.unknowns.index(name)
        law.unresponsive_mass = float(flagged.double().mean())
        law.arbitrary = _arbitrary_statistics(source, samples, index, flagged, law.quantiles, noise)
        result._diagnostics.unresponsive[name] = to_numpy(flagged)
        if law.unresponsive_mass > NOTABLE_MASS:
            levels = [f"{float(level):.0%}" for level in law.arbitrary if level in law.quantiles]
            quantiles = f", and so are its quantiles at {', '.join(levels)}" if levels else ""
            result.warnings.append(
                f"{law.unresponsive_mass:.0%} of the law of {name} lies where the simulator no "
                "longer responds to it. The data give that share, but not where it lies, so its "
                f"mean and spread are arbitrary{quantiles}."
            )


def _unresponsive(source: Source, unknowns: Unknowns, u: Tensor, noise: Noise) -> list[Tensor]:
    """For each distribution, a bool for each row of u.

    A response counts per unit of the unknown itself or of its free coordinate, whichever makes
    it larger: a law that spans decades has not gone dead at either end.
    """
    batch = Batch(noise.normal(len(u), source.noise_dim), source.units.spread_rows(len(u)))
    outcomes = source(u, batch)
    spread = Response(source, unknowns, noise).spread
    flags = []
    for index in range(len(unknowns.scalars), u.shape[1]):
        column, interval = u[:, index], source.intervals[index]
        for share in STEPS:
            step = share * (column.quantile(0.9) - column.quantile(0.1))
            moved = source.unchecked(shifted(u, index, step), batch)
            response = ((moved - outcomes) / spread).nan_to_num(1.0).norm(dim=1)
            if response.median() > 0:
                break
        if source.noise_dim:  # one draw of the noise can hide it by chance
            response = _local_mean(response, column)
        per_value = response / interval.log_slope(column).exp()
        faint = [sizes <= FAINT * sizes.quantile(0.9) for sizes in (response, per_value)]
        flags.append(faint[0] & faint[1])
    return flags


def _arbitrary_statistics(
    source: Source,
    u: Tensor,
    index: int,
    flagged: Tensor,
    levels: Iterable[str],
    noise: Noise,
) -> list[str]:
    """Of "mean", "std" and the quantiles' `levels`, those that the flagged draws could change."""
    rows, column = source.units.size, u[:, index]
    if flagged.double().mean() * rows < 1:
        return []
    batch = Batch(noise.normal(len(u), source.noise_dim), source.units.spread_rows(len(u)))
    outcomes, live = source(u, batch), column[~flagged] if not flagged.all() else column

    def may_lie_at(place: Tensor) -> Tensor:
        try:
            moved = source.unchecked(shifted(u, index, place - column), batch)
        except SimulatorError:
            return torch.zeros_like(flagged)
        return flagged & ((moved - outcomes).abs() <= UNSEEN * outcomes.std(dim=0)).all(dim=1)

    span = live.max() - live.min()
    below, above = may_lie_at(live.min() - span), may_lie_at(live.max() + span)
    found = ["mean", "std"]
    for level in levels:
        share = float(level)
        quantile, at = column.kthvalue(max(round(share * len(column)), 1))
        crossing = (below & (column > quantile)) | (above & (column < quantile))
        # More could cross it than sampling puts on either side by chance.
        if flagged[at] or crossing.double().mean() > (share * (1 - share) / rows) ** 0.5:
            found.append(level)
    return found


def _local_mean(values: Tensor, places: Tensor) -> Tensor:
    order = places.argsort()
    means = torch.nn.functional.avg_pool1d(
        values[order][None], 2 * _NEIGHBOURS + 1, 1, _NEIGHBOURS, count_include_pad=False
    )
    return means[0][order.argsort()]
