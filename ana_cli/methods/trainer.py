"""What the training loop asks of a method."""

from dataclasses import dataclass
from typing import Any, Protocol

from ana_cli.moments.calibration import Calibration
from ana_cli.unknowns.law_errors import LawErrors
from ana_cli.unknowns.state import Unknowns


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

    @property
    def score(self) -> tuple[Any, Calibration] | None:
        """The equations that it solved, if it has any, so that the checks judge the same ones."""

    @property
    def errors(self) -> LawErrors | None:
        """Of its finished law, if it has found them on the way."""

    def iterate(self, iteration: int) -> Outcome:
        """One iteration. Raises NotFinite if it diverges."""

    def retreat(self) -> None:
        """Go back to the last sound state, with smaller steps."""

    def state(self) -> dict[str, Any]:
        """Plain tensors and containers that later iterations leave unchanged."""

    def restore(self, state: dict[str, Any]) -> str | None:
        """Returns a note for the user, if an older state could be carried over only in part."""
