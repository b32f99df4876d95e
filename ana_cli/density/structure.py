"""Which coordinate of the noise each column is inverted in, from scans along every coordinate."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli import draws
from ana_cli.errors import AnaError
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import STILL
from ana_cli.sources.source import Batch, Source

SCAN = (-6.0, -4.5, -3.0, -2.0, -1.3, -0.6, 0.0, 0.6, 1.3, 2.0, 3.0, 4.5, 6.0)
PROBES = 16, 256  # rows that are scanned: the least, and the most for few coordinates
WIDER = 1.5  # their noise, so that rare branches and floors show
FLAT = 1e-6  # in z: an outcome that stays put over this is an atom
MOST_LATENT = 6  # dimensions of one unit's integral
MOST_STAGES = 32  # each costs a search of its own
MOST_BRANCHES = 6
MOST_SCANNED = 2**24  # numbers


class NoDensity(AnaError):
    """Its text says why, as the end of a sentence."""


@dataclass(frozen=True)
class Structure:
    # By coordinate, the column whose pivot it is, or -1. Branches may have a pivot each.
    owners: Tensor
    stages: list[Tensor]  # columns that are inverted together, in turn
    has_atoms: Tensor  # by column
    signs: Tensor  # by column: how it usually moves with its pivot
    latent: list[int]  # coordinates that are integrated
    switch: int | None = None  # the coordinate that picks a branch
    branches: int = 1
    is_folded: bool = False  # in a latent coordinate, so that integrands may have two modes
    draws_counts: bool = False  # the simulator calls a law of counts in `ana_cli.draws`


def find_structure(
    source: Source, unknowns: Unknowns, has_gaps: Tensor, noise: Noise, is_sampled: bool = False
) -> Structure:
    """`has_gaps` says by column whether any value is missing. Further noises that are sampled, as
    by a filter, may be of any number and kind."""
    width, count = source.units.width, source.problem.noise_dim
    size = min(max(PROBES[1] // max(count, 1), PROBES[0]), PROBES[1])
    if count < width:
        raise NoDensity("the simulator has fewer noises than the data have columns")
    is_large = count * len(SCAN) * size * max(width, count) > MOST_SCANNED
    if is_large and (count > width or count**2 > MOST_SCANNED):
        raise NoDensity(f"its {count} noises are too many to invert")
    batch, inputs = source.batch(size, noise, unknowns.inputs)
    u, w = unknowns.draw(inputs), WIDER * noise.shuffled(batch.w).clamp(-3, 3)
    if is_large:
        return _diagonal(source, u, Batch(w, batch.rows))

    def scanned(places: Tensor) -> Tensor:
        """(coordinates, places, probes, columns), for (places, probes or 1)."""
        moved = w.repeat(count, len(places), 1, 1)
        moved.diagonal(dim1=0, dim2=3).copy_(places[..., None])
        copies = count * len(places)
        runs = Batch(moved.flatten(0, 2), batch.rows.repeat(copies))
        return source.unchecked(u.repeat(copies, 1), runs).view(*moved.shape[:3], width)

    with draws._recorded() as counts:
        x = scanned(w.new_tensor(SCAN)[:, None])
    changes = x.diff(dim=1).nan_to_num(0, 0, 0)
    changes *= changes.abs() > STILL * x[:, 1:].abs()
    rises, falls = (changes > 0).any(dim=1), (changes < 0).any(dim=1)
    acts, steps = rises | falls, (changes != 0).sum(dim=1)
    # The best pivot changes its column at every step of the scan, and by the most.
    sizes = changes[:, 4:-4].abs().sum(dim=1)
    merits = (steps + sizes / (sizes.sum(dim=0) + 1e-300)).mean(dim=1)
    owners, stages = _triangular(acts, merits * ~(rises & falls).any(dim=1))

    is_own = owners[:, None] == torch.arange(width, device=w.device)
    signs = ((rises.long() - falls.long()).sum(dim=1) * is_own).sum(dim=0)
    here, nudged = scanned(w[:, 0] + w.new_tensor([[0], [FLAT]])).unbind(dim=1)
    has_atoms = ((here == nudged) | ~is_own[:, None]).all(dim=0).any(dim=0)

    others = (acts.any(dim=(1, 2)) & (owners < 0)).nonzero()[:, 0].tolist()
    # Where a value does not fix its pivot, later columns are averaged over what it leaves open.
    feeds = (acts.any(dim=1) & ~is_own).any(dim=1) & (is_own & (has_atoms | has_gaps)).any(dim=1)
    open_pivots, signs = feeds.nonzero()[:, 0].tolist(), 1 - 2 * (signs < 0).double()
    if is_sampled:
        latent = others + open_pivots
        return Structure(owners, stages, has_atoms, signs, latent, draws_counts=bool(counts))
    most_steps = (changes != 0).any(dim=3).sum(dim=1).amax(dim=1)
    switch = min(others, key=lambda index: int(most_steps[index]), default=None)
    branches = 1
    if switch is not None and most_steps[switch] < MOST_BRANCHES:
        branches = _branches(source, u, Batch(w, batch.rows), switch)
    if not 1 < branches <= MOST_BRANCHES:
        switch, branches = None, 1
    is_stepped = (here == nudged).all(dim=(1, 2)) & ~has_atoms.any()
    if any(is_stepped[index] for index in others if index != switch):
        raise NoDensity("its further noises pick among too many branches")
    latent = [index for index in others if index != switch] + open_pivots
    if len(latent) + len(source.problem.distributions) > MOST_LATENT:
        raise NoDensity("too many further noises and parameters would have to be averaged out")
    is_folded = bool((rises & falls)[[index for index in latent if index in others]].any())
    return Structure(
        owners, stages, has_atoms, signs, latent, switch, branches, is_folded, bool(counts)
    )


def _diagonal(source: Source, u: Tensor, batch: Batch) -> Structure:
    """Too many coordinates to scan in turn will do if each moves its own column alone. Any two
    differ in a binary digit, so changing those with each digit in turn shows it."""

    def outcomes(w: Tensor) -> Tensor:
        return source.unchecked(u, Batch(w, batch.rows)).nan_to_num()

    w, usual = batch.w, outcomes(batch.w)
    own = torch.arange(w.shape[1], device=w.device)
    digits = [
        own >> place & 1 == value for place in range(len(own).bit_length()) for value in (0, 1)
    ]
    changes = torch.stack([outcomes(torch.full_like(w, z)) for z in SCAN]).diff(dim=0)
    rises, falls = (changes > 0).any(dim=0), (changes < 0).any(dim=0)
    is_mixed = any((outcomes(w * kept) != usual)[:, kept].any() for kept in digits)
    if is_mixed or (rises & falls).any() or not (rises | falls).any(dim=0).all():
        raise NoDensity(f"its {len(own)} noises are too many to invert")
    signs = 1 - 2 * (falls.sum(dim=0) > rises.sum(dim=0)).double()
    return Structure(own, [own], (outcomes(w + FLAT) == usual).any(dim=0), signs, [])


def _triangular(acts: Tensor, merits: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The last columns are those with a pivot that moves no other, and so on backwards.

    `acts` is (coordinates, probes, columns), and `merits` is 0 where one cannot be a pivot.
    """
    moves, stages = acts.any(dim=1), list[Tensor]()
    owners = torch.full_like(acts[:, 0, 0], -1, dtype=torch.long)
    left = torch.ones_like(moves[0])
    while left.any():
        own = merits * (moves & left) * ((moves & left).sum(dim=1, keepdim=True) == 1)
        stages.insert(0, (own > 0).any(dim=0).nonzero()[:, 0])
        if not len(stages[0]) or len(stages) > MOST_STAGES:
            raise NoDensity(
                "no noise moves an outcome in one direction only"
                if not merits.amax(dim=0).all()
                else "its columns share their noise, and cannot be inverted one after another"
            )
        for column in stages[0].tolist():
            covered = torch.zeros_like(acts[0, :, 0])
            for index in own[:, column].argsort(descending=True)[: int((own[:, column] > 0).sum())]:
                if not (covered & acts[index, :, column]).any():
                    owners[index], covered = column, covered | acts[index, :, column]
        left[stages[0]] = False
    return owners, stages


def _branches(source: Source, u: Tensor, batch: Batch, switch: int) -> int:
    """The most stretches of this coordinate over which a row stays the same."""
    places = torch.linspace(SCAN[0], SCAN[-1], 121, dtype=u.dtype, device=u.device)
    size = min(len(batch), PROBES[0] * 2)
    every = len(batch) // size
    w = batch.w[::every].repeat(len(places), 1, 1)
    w[..., switch] = places[:, None]
    runs = Batch(w.flatten(0, 1), batch.rows[::every].repeat(len(places)))
    x = source.unchecked(u[::every].repeat(len(places), 1), runs).view(*w.shape[:2], -1)
    return 1 + int((x.diff(dim=0) != 0).any(dim=2).sum(dim=0).max())
