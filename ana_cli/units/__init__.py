"""What one independent unit of the data is: a row, a step given the last, a group or a path."""

from ana_cli.units.units import Block, Cells, Units, resampled

__all__ = ["Block", "Cells", "Units", "resampled"]
