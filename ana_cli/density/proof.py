"""Find a density, and try it on simulated rows first. A wrong one is worse than none."""

import torch

from ana_cli.density.branches import in_each_branch, invert_branches
from ana_cli.density.inversion import SLOPE_STEP, HeldRows
from ana_cli.density.likelihood import Likelihood
from ana_cli.density.structure import FLAT, NoDensity, Structure, find_structure
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.sources.source import FAULTS, Batch, Source
from ana_cli.units.records import Records

PAID_RUNS = "the runs of a black box or a budget are too few to invert"
TRIALS = 256  # rows of one column
TOLERANCE = 1e-6  # in z
NUDGE = 1e-9  # of the unknowns, too slight to change an atom for another
FAILURES = 0.01  # of the values: a kink or a cut may lie within a step of a few
NARROWEST_ATOM = 1e-5  # in z, as a rule: narrower ones are the simulator's own rounding
CHECKED_UNITS, CHECKED_NODES = 12, 64
AGREEMENT = 0.03  # of two integrals of one row, in the logarithm


def proved_likelihood(source: Source, unknowns: Unknowns, records: Records) -> Likelihood:
    """Raises NoDensity. The trials are the same for every seed, and so is the verdict."""
    if source.units.is_trajectory:
        raise NoDensity(
            "whole paths have no density, but a step would have one (see problem.state)"
        )
    if source.is_paid:
        raise NoDensity(PAID_RUNS)
    noise = Noise((0,), source.device).at("density")
    try:
        structure = find_structure(source, unknowns, records.observed.isnan().any(dim=0), noise)
        likelihood = Likelihood(source, structure, records)
        runs = round_trip(source, structure, unknowns, noise.at("trip"))
        if structure.latent:
            likelihood.is_rough = structure.is_folded or _is_rough(
                likelihood, unknowns, runs, noise.at("integrals")
            )
    except FAULTS as error:
        raise NoDensity(f"the simulator fails on noise far in the tails ({error})") from error
    return likelihood


def round_trip(source: Source, structure: Structure, unknowns: Unknowns, noise: Noise) -> HeldRows:
    """Inverting simulated rows must give back the noise that made them, and nothing else."""
    size = max(TRIALS // source.units.width, CHECKED_UNITS)
    w, inputs = (noise.at(n).normal(size, n) for n in (source.noise_dim, unknowns.inputs))
    u, rows = unknowns.draw(noise.shuffled(inputs)), source.units.spread_rows(size)
    runs = HeldRows(u, w, rows, source(u, Batch(w, rows)), None)
    found = invert_branches(source, structure, runs, TOLERANCE)
    own = torch.arange(size, device=w.device) * structure.branches
    if structure.switch is not None:
        own = own + (w[:, structure.switch, None] > found.cuts).sum(dim=1)
    roots, owners = found.roots[own], structure.owners
    z = roots.signs[:, owners] * w
    is_inside = (roots.low[:, owners] - SLOPE_STEP < z) & (z < roots.high[:, owners] + SLOPE_STEP)
    is_own = owners[:, None] == torch.arange(source.units.width, device=w.device)
    is_found = (is_inside[..., None] & is_own).any(dim=1) & roots.log_densities().isfinite()
    if any(owners[index] >= 0 for index in structure.latent):  # later ones saw other noise
        is_found = is_found[:, structure.stages[0]]
    if (~is_found).double().mean() > FAILURES:
        raise NoDensity("inverting its outcomes does not give back the noise that made them")

    widths = (roots.high - roots.low)[roots.is_atom]
    if len(widths) and widths.median() < NARROWEST_ATOM:
        raise NoDensity("its outcomes have too few digits to show their slope, as in float32")
    moved = in_each_branch(structure, runs, found.cuts)[own].w
    moved[:, [index for index in structure.latent if owners[index] < 0]] += FLAT
    has_moved = source(u, Batch(moved, rows)) != runs.observed
    if (has_moved & roots.is_atom).double().mean() > FAILURES:
        raise NoDensity("some outcomes do not depend on the noise that can be inverted")
    has_moved = source(u * (1 + NUDGE) + NUDGE, Batch(w, rows)) != runs.observed
    if (has_moved & roots.is_atom).double().mean() > FAILURES:
        raise NoDensity("an unknown sets the place of a floor, a ceiling or a grid")
    return runs


def _is_rough(likelihood: Likelihood, unknowns: Unknowns, runs: HeldRows, noise: Noise) -> bool:
    """Whether the quadrature errs on some simulated rows, the extreme ones among them."""
    ranks = torch.linspace(0, len(runs) - 1, CHECKED_UNITS, device=runs.w.device).long()
    at = runs.observed[:, 0].argsort()[ranks]
    ones = torch.ones_like(at)
    records = Records(runs.rows[at], at, runs.observed[at], None, 1.0 * ones, ones, 1.0 * ones)
    trial = Likelihood(likelihood.source, likelihood.structure, records)
    here = trial.at(unknowns)
    errors = trial.defensive(here, CHECKED_NODES * trial.dimension, noise) - here.by_unit
    return bool(errors.abs().nan_to_num(1).mean() > AGREEMENT)
