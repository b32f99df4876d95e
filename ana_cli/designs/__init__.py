"""What one independent unit of the data is. Each design keeps the protocol of `Design`."""

import torch

from ana_cli.designs.covariates import Covariates
from ana_cli.designs.protocol import Cells, Design
from ana_cli.designs.rows import Rows
from ana_cli.observations import Observations

__all__ = ["Cells", "Design", "design_of"]


def design_of(observations: Observations, device: torch.device) -> Design:
    return (Rows if observations.context is None else Covariates)(observations, device)
