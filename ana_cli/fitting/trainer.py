"""What the training loop asks of a method."""

from dataclasses import dataclass
from typing import Any, Protocol

from ana_cli.laws.state import Unknowns


@dataclass(frozen=True)
class Stop:
    status: str  # converged, max_iterations, interrupted or failed
    message: str


@dataclass(frozen=True)
class Outcome:
    """Of one iteration."""

    generator_loss: float
    discriminator_loss: float
    stop: Stop | None = None


class Trainer(Protocol):
    max_iterations: int

    @property
    def unknowns(self) -> Unknowns:
        """The answer so far."""

    def iterate(self, iteration: int) -> Outcome:
        """One iteration. Raises NotFinite if it diverges."""

    def retreat(self) -> None:
        """Go back to the last sound state, with smaller steps."""

    def state(self) -> dict[str, Any]:
        """Plain tensors and containers that later iterations leave unchanged."""

    def restore(self, state: dict[str, Any]) -> None: ...
