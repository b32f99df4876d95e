"""What both recipes share: the paper's generator, the reward for width, and runaways."""

import math

import torch
from torch import Tensor

from ana_cli.laws.networks import Network
from ana_cli.laws.state import neighbour_entropy
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.sources.source import NotFinite, Source

LONGEST_TRAVEL = 40.0  # in log-units; further is a runaway
ENTROPY_DRAWS = 512  # their distances grow as the square
NOT_FINITE = "The loss or its gradient is NaN or infinite."


def papers_generator(source: Source, settings: FitSettings, noise: Noise) -> Network:
    intervals = source.intervals[len(source.problem.scalars) :]
    ones = source.units.observed.new_ones(len(intervals))
    ends = [one.ends for one in intervals] if settings.alternating.absolute_output else []
    return Network.initial(0 * ones, ones, ones.new_tensor(ends), noise.at("generator"))


def reward(source: Source, settings: FitSettings, u: Tensor) -> Tensor | float:
    if not settings.entropy:
        return 0.0
    values = list(source.values(u[:ENTROPY_DRAWS]).values())[len(source.problem.scalars) :]
    weight = settings.entropy / math.sqrt(source.units.size)
    return weight * neighbour_entropy(torch.stack(values, dim=1))


def check_travel(source: Source, origin: Tensor, scalars: Tensor) -> None:
    lines = zip((scalars - origin).abs().tolist(), source.intervals, strict=False)
    if any(far > LONGEST_TRAVEL and not one.is_line for far, one in lines):
        raise NotFinite(f"The unknowns ran away, to {source.describe(scalars)}.")
