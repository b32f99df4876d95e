"""Where is the hidden state, and how likely are the data, under a simulator that is one step?

A particle filter weighs each particle by the density of the step's outcome. That comes from the
step itself: as in `density`, one noise for each column is solved for, so that the particle gives
the observed value, and the other noises are drawn.

`pivots` finds the noises to solve for, and `shortcuts` solves common cases quickly. `particles` is
the filter, `smoothing` looks back, and `ahead` goes on.
"""
