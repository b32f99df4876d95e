"""Draws of the scalars, given a prior.

One sampler, `smc`, takes any likelihood: the density's or the filter's (`exact`), one that a
network has `learnt`, or that of the fit's own summaries (`linearised`).
"""
