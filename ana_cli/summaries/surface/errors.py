"""What a response surface says of its answer, from the runs that it already has."""

import numpy as np
import torch
from torch import Tensor

from ana_cli.laws.shapes import OwnParameters
from ana_cli.laws.state import Unknowns
from ana_cli.solvers.scaling import SAMPLE, covariance_of, thinned
from ana_cli.sources.paid import PaidSource
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.surface.discriminator import UnitFeatures, filled
from ana_cli.summaries.surface.experiment import Experiment
from ana_cli.summaries.surface.regression import Surface
from ana_cli.units import Units

SCATTERED_UNITS = 20  # observed ones, from which their own scatter is worth having
FIELLER = 2 * 1.96**2  # as in his interval for a ratio; twice, as both folds share their noise
SURE = 3.0  # times its noise, from which a slope is real
NEIGHBOURS = 100  # simulated rows, on which a row's posterior rests


def equations_of(
    units: Units,
    surface: Surface,
    at: Unknowns,
    jacobian: tuple[Tensor, Tensor],
    axes: Tensor,
    scales: Tensor,
) -> Equations:
    (slopes, slope_noise), seen = jacobian, surface.observed
    lever = surface.offset(at.scalars) - surface.mean_offset
    noise = surface.covariance / surface.effective(at.law)
    noise = noise + (surface.slope_noise @ lever.square()).diag()
    by_model = own = surface.covariance / len(seen)
    compared = np.flatnonzero(surface.compared)
    if units.groups is not None and not units.is_panel:
        own = Units(units.observations.take(compared), units.device).covariance_of_mean(seen, 1)
    elif len(seen) >= SCATTERED_UNITS:
        own = covariance_of(seen) / max(len(seen) - seen.shape[1], 1)
    # A slope that is too steep by chance would make the errors too small.
    shares = slope_noise.mean(dim=0) / (slopes.square().sum(dim=0) + 1e-300)
    factor = 1 + FIELLER * float(shares.mean().nan_to_num(0).clamp(max=1))
    # Two estimates that differ as the noise says, along each singular direction.
    turns = torch.linalg.svd(slopes).Vh
    apart = SURE / 4 * (turns.square() @ slope_noise.mean(dim=0)).sqrt() @ turns
    first = torch.from_numpy(units.starts[compared])
    return Equations(
        -surface.gap(at),
        seen,
        axes,
        torch.stack([slopes + apart, slopes - apart]),
        factor * (own + noise),
        factor * (by_model + noise),
        scales,
        rows=torch.column_stack([first, first + torch.from_numpy(units.lengths[compared]) - 1]),
    )


def own_parameters_of(source: PaidSource, experiment: Experiment) -> OwnParameters | None:
    """By regression of the draws on their features (Fearnhead and Prangle, 2012), then adjusted
    among a group's own copies, or a row's nearest simulations (Beaumont and others, 2002)."""
    units, law, sample = source.units, experiment.plan.law, filled(source.units, experiment.centre)
    assert law is not None
    (centre,), (factor,) = law.means, law.factors
    if units.is_panel and len(sample.u) < 2 * (len(centre) + 2):
        return None
    z = (sample.u[..., -len(centre) :] - centre) @ torch.linalg.inv(factor).T
    discriminator = UnitFeatures(source, sample, None)
    phi = discriminator.of(sample)
    x, level = (phi - phi.mean(dim=0)).flatten(0, 1), phi.mean(dim=0)
    ridge = x.square().mean(dim=0).diag() * x.shape[1] + 1e-300
    weights = torch.linalg.pinv(x.T @ x + ridge, hermitian=True) @ x.T @ z.flatten(0, 1)
    ours, theirs = (discriminator.of_data(sample.units) - level) @ weights, x @ weights
    if units.is_panel:
        theirs, z = theirs.view(z.shape).transpose(0, 1), z.transpose(0, 1)
    else:
        ours, theirs, z = (thinned(one, SAMPLE) for one in (ours, theirs, z.flatten(0, 1)))
        nearest = torch.cdist(ours, theirs).topk(min(NEIGHBOURS, len(z)), largest=False).indices
        theirs, z = theirs[nearest], z[nearest]
    offsets = theirs - ours[:, None]
    adjusted = z - offsets @ torch.linalg.pinv(offsets - offsets.mean(dim=1, keepdim=True)) @ z
    means = adjusted.mean(dim=1)
    residuals = adjusted - means[:, None]
    sizes, turns = torch.linalg.eigh(residuals.mT @ residuals / (z.shape[1] - len(centre) - 1))
    covariances = (turns * sizes.clamp(1e-6, 0.99)[:, None]) @ turns.mT
    return OwnParameters(centre, factor, means, covariances)
