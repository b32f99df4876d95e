"""What one independent unit of the data is. Each design keeps the protocol of `Design`."""

import numpy as np
import torch

from ana_cli.designs.covariates import Covariates
from ana_cli.designs.protocol import Cells, Design
from ana_cli.designs.rows import Rows
from ana_cli.noise import Noise
from ana_cli.observations import Observations

__all__ = ["Cells", "Design", "design_of", "resampled"]


def design_of(observations: Observations, device: torch.device) -> Design:
    return (Rows if observations.context is None else Covariates)(observations, device)


def resampled(observations: Observations, noise: Noise) -> Observations:
    """A bootstrap resample of the independent units: groups if there are any, or else rows."""
    has_groups = observations.groups is not None
    size = len(observations.group_labels) if has_groups else len(observations)
    chosen = np.sort(noise.rng().integers(size, size=size))
    return observations.take_groups(chosen) if has_groups else observations.take(chosen)
