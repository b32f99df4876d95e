"""Each state given the past, and given later data too, by a fixed lag (Kitagawa and Sato, 2001).

A step has no density for its new state, so the smoother can only follow the particles' ancestors.
Those grow few with the lag, while what later data can still tell fades.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ana_cli.filtering.particles import Cloud

LAG = 30  # steps: each is finished after one to two times as many
LEVELS = (0.025, 0.975)


@dataclass(frozen=True)
class Track:
    filtered: np.ndarray  # (steps, units, entries of the state, 3): the mean, and the two LEVELS
    smoothed: np.ndarray
    log_densities: np.ndarray  # (steps, filters, units)
    last: Cloud


def follow(clouds: Iterable[Cloud]) -> Track:
    """The filters are copies of one, and their particles are pooled."""
    filtered, smoothed, logs = [], list[np.ndarray](), []
    recent: list[tuple[np.ndarray, np.ndarray]] = []
    for cloud in clouds:
        shape = cloud.log_densities.shape
        recent.append((np.column_stack([*cloud.state.values()]), cloud.parents))
        filtered.append(_summary(recent[-1][0], shape))
        logs.append(cloud.log_densities)
        if len(recent) == 2 * LAG:
            smoothed += _looking_back(recent, LAG, shape)
            del recent[:LAG]
    smoothed += _looking_back(recent, len(recent), shape)
    return Track(np.array(filtered), np.array(smoothed), np.array(logs), cloud)


def _looking_back(
    recent: list[tuple[np.ndarray, np.ndarray]], count: int, shape: tuple[int, ...]
) -> list[np.ndarray]:
    def backwards() -> Iterator[np.ndarray]:
        ancestors = np.arange(len(recent[-1][1]))
        for index, (states, parents) in reversed(list(enumerate(recent))):
            if index < count:
                yield _summary(states[ancestors], shape)
            ancestors = parents[ancestors]

    return list(backwards())[::-1]


def _summary(states: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    by_unit = states.reshape(*shape, -1, states.shape[1]).transpose(1, 3, 0, 2)
    ordered = np.sort(by_unit.reshape(shape[1], states.shape[1], -1))
    ends = ordered[..., [int(level * ordered.shape[2]) for level in LEVELS]]
    return np.concatenate([ordered.mean(axis=2, keepdims=True), ends], axis=2)
