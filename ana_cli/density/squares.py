"""A log-likelihood as nearly a sum of squares: -log L = sum(z^2 / 2 + l), over the values.

For a continuous value z is its root, and l the logarithm of its slope. For an atom z is the mean
within its interval, and l makes up the rest. So the slopes of z and l give both the gradient and a
Gauss-Newton matrix. It serves a search: any further noise is held at zero, and an impossible value
counts as normal, which shows the way back.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.inversion import HeldRows, invert
from ana_cli.density.likelihood import PRECISION
from ana_cli.density.structure import Structure
from ana_cli.solvers.box_descent import Value
from ana_cli.solvers.normal import log_normal
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source
from ana_cli.units.records import Records

NARROWEST = 1e-3  # of a column's size: the spread of an impossible value that has none


def squares_at(source: Source, structure: Structure, records: Records, u: Tensor) -> list[Value]:
    """For each row of u. The cost is infinite where the simulator gives no number."""
    count, size = len(u), len(records.rows)
    runs = HeldRows(
        u.repeat_interleave(size, dim=0),
        u.new_zeros(count * size, source.noise_dim),
        records.rows.repeat(count),
        records.observed.repeat(count, 1),
        None if records.censored is None else records.censored.repeat(count),
    )
    simulate, every, w = source.held(runs.u, runs.rows), np.arange(len(runs)), to_numpy(runs.w)
    is_seen, middle = ~runs.observed.isnan(), torch.from_numpy(simulate(w, every))
    is_defined = (middle.isfinite() | ~is_seen).view(count, -1).all(dim=1)
    runs.observed[~is_defined.repeat_interleave(size)] = math.nan  # spares the search for roots

    roots = invert(source, structure, runs, PRECISION, simulate=simulate).as_seen(runs.censored)
    logs, z = roots.log_densities(), roots.low
    if roots.is_atom.any():
        below, above = ((log_normal(x[..., None]) - logs).exp() for x in (roots.low, roots.high))
        z = (below - above).where(roots.is_atom, z)
    rest = (-logs - z.square() / 2).where(
        roots.is_atom, roots.log_slopes + math.log(2 * math.pi) / 2
    )
    if (is_out := ~(z + rest).isfinite()).any():
        ahead = torch.from_numpy(simulate(w + to_numpy(structure.owners >= 0), every))
        least = NARROWEST * records.observed.abs().nanmean(dim=0)
        spread = (ahead - middle).abs().nan_to_num(0)
        spread = spread.where(spread > 0, least)
        z = ((runs.observed - middle) / spread).where(is_out, z)
        rest = (spread.log() + math.log(2 * math.pi) / 2).where(is_out, rest)

    root = to_numpy(records.counts.sqrt().repeat_interleave(records.observed.shape[1]))
    first, second = (to_numpy(one).reshape(count, -1) * root for one in (z, rest))
    with np.errstate(all="ignore"):
        costs = np.square(first).sum(axis=1) / 2 + second @ root
    costs = np.where(to_numpy(is_defined) & np.isfinite(costs), costs, np.inf)
    return [
        Value(float(cost), np.concatenate([one, other]), np.concatenate([one, root]))
        for cost, one, other in zip(costs, first, second, strict=True)
    ]
