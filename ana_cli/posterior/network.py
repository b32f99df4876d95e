"""q(x | c): each column is a mixture given those before it, as in RNADE (Uria and others, 2013).

One masked network gives them all. Whole numbers get the mass of their own interval, under logistic
components (Salimans and others, 2017).
"""

import math
from copy import deepcopy
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid
from zuko.nn import MLP, MaskedMLP

from ana_cli.noise import Noise
from ana_cli.solvers.scaling import Scaling, drawn_in

COMPONENTS, HIDDEN = 6, (128, 128, 128)
BATCH, RATE, HELD_OUT, LOOKS = 256, 4e-3, 0.05, 10
JUDGING = 400  # steps of a discriminator
NARROWEST = -7.0  # the logarithm of a component's scale: an atom is a spike of this width


@dataclass(frozen=True)
class Frame:
    """Columns as a network likes them: in logarithms if positive, of order one, without tails."""

    is_log: Tensor
    scaling: Scaling

    @classmethod
    def of(cls, near: Tensor, is_log: Tensor) -> "Frame":
        return cls(is_log, Scaling.of(near.log().where(is_log, near)))

    def __call__(self, x: Tensor) -> Tensor:
        return drawn_in((x.log().where(self.is_log, x) - self.scaling.centre) / self.scaling.spread)

    def log_slopes(self, x: Tensor) -> Tensor:
        with torch.enable_grad():
            leaf = x.clone().requires_grad_()
            return torch.autograd.grad(self(leaf).sum(), leaf)[0].log()


class Network(torch.nn.Module):
    def __init__(self, conditions: int, is_whole: Tensor, noise: Noise) -> None:
        super().__init__()
        width, self.is_whole = len(is_whole), is_whole
        sees = torch.arange(-conditions, width) < torch.arange(width)[:, None]
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(noise.rng().integers(2**62)))
            outputs = sees.repeat_interleave(3 * COMPONENTS + 2, dim=0)
            self.layers = MaskedMLP(outputs, HIDDEN, torch.nn.SiLU).float()
        self.linear, self.sees = torch.nn.Parameter(torch.zeros(sees.shape).float()), sees

    def forward(self, table: Tensor) -> Tensor:
        """(rows, width) log-densities. A row holds c, x, and then the ends of x's intervals."""
        weights, (z, low, high), log_scales = self._components(table)
        logs = -z.square() / 2 - log_scales - math.log(2 * math.pi) / 2
        if self.is_whole.any():
            masses = (
                logsigmoid(high) + logsigmoid(-low) + (-(low - high).clamp(max=-1e-6).expm1()).log()
            )
            logs = masses.where(self.is_whole[:, None], logs)
        return (weights + logs).logsumexp(dim=2)

    def levels(self, table: Tensor, shares: Tensor) -> Tensor:
        """Each column's distribution function, at these shares of a whole number's mass."""
        weights, (z, low, high), _ = self._components(table)
        inside = low.sigmoid().lerp(high.sigmoid(), shares[..., None].float())
        return (weights.exp() * inside.where(self.is_whole[:, None], torch.special.ndtr(z))).sum(
            dim=2
        )

    def _components(self, table: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        width = len(self.is_whole)
        inputs, places = table[:, : -2 * width], table[:, -3 * width :].view(-1, 3, width, 1)
        found = self.layers(inputs).view(len(table), width, -1)
        weights, means, scales, centre, size = found.split([COMPONENTS] * 3 + [1, 1], dim=2)
        centre = centre + (inputs @ (self.linear * self.sees).T)[..., None]
        means = centre + means * size.clamp(max=3).exp()
        log_scales = (size + scales).clamp(min=NARROWEST)
        places = places.transpose(0, 1)[: 3 if self.is_whole.any() else 1]
        z = (places - means) * (-log_scales).exp()
        return weights.log_softmax(dim=2), z.expand(3, -1, -1, -1), log_scales


def train(
    network: Network, table: Tensor, counts: Tensor, odds: Tensor, steps: int, noise: Noise
) -> None:
    """On rows drawn by their `odds`, and the entries that `counts` marks. The best state stays."""
    rng, is_held = noise.rng(), noise.tensor(noise.at("held").rng().random(len(table)) < HELD_OUT)
    shares = (odds * ~is_held).numpy()
    batches = torch.from_numpy(rng.choice(len(table), (steps, BATCH), p=shares / shares.sum()))
    optimizer = torch.optim.Adam(network.parameters(), RATE, fused=True)
    best, kept = -math.inf, deepcopy(network.state_dict())
    for step, at in enumerate(batches, 1):
        optimizer.param_groups[0]["lr"] = RATE * min(step / 50, 1) * (1 - step / (steps + 1))
        with torch.enable_grad():
            optimizer.zero_grad()
            (-(network(table[at]) * counts[at]).sum() / BATCH).backward()
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            optimizer.step()
        if step % max(steps // LOOKS, 1) == 0:
            logs = (network(table[is_held]) * counts[is_held]).clamp(min=-20).sum(dim=1)
            if (score := float(logs.double() @ odds[is_held])) > best:
                best, kept = score, deepcopy(network.state_dict())
    network.load_state_dict(kept)


def accuracy(one: Tensor, other: Tensor, noise: Noise) -> float:
    """Of a discriminator between two tables, on their second halves."""
    half, labels = len(one) // 2, torch.tensor([1.0, 0.0]).float()[:, None]
    both = torch.stack([one, other]).float()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(noise.rng().integers(2**62)))
        judge = MLP(one.shape[1], 1, HIDDEN[:2], torch.nn.SiLU).float()
    optimizer = torch.optim.Adam(judge.parameters(), RATE, fused=True)
    for at in torch.from_numpy(noise.rng().integers(half, size=(JUDGING, BATCH // 2))):
        with torch.enable_grad():
            optimizer.zero_grad()
            logsigmoid((2 * labels - 1) * judge(both[:, at])[..., 0]).mean().neg().backward()
        optimizer.step()
    return float(((judge(both[:, half:])[..., 0] > 0) == labels).double().mean())
