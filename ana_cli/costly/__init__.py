"""Fits on a budget of runs: by an interpolant of a deterministic solver, or by local regression."""
