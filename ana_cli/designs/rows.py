"""Independent rows with one law."""

import torch
from torch import Tensor

from ana_cli.designs.protocol import Cells, Design


class Rows(Design):
    def given(self, rows: Tensor) -> tuple[dict[str, Tensor], list[Tensor]]:
        return {}, []

    def spread_rows(self, size: int) -> Tensor:
        return self._evenly(size, self.size)

    def batch_size(self, most: int) -> int:
        return most

    def cells(self, most: int | None = None) -> Cells:
        rows = torch.arange(self.size, device=self.device)
        return Cells(rows[:1], rows, torch.zeros_like(rows))
