"""Fit a stochastic simulator to observed data without a likelihood."""

__version__ = "0.1.0"
