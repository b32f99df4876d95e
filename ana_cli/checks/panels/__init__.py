"""The checks of a fit to trajectories or groups."""
