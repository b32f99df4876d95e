"""How likely is a unit under given parameters? The answer comes from the simulator alone.

Suppose that an outcome rises with one coordinate z of the noise, its pivot, while the others are
held. The z that give the observed value form an interval. If it has width, the value is an atom,
with that interval's normal mass. If it is a point, the density is phi(z) / (dx/dz). Several columns
are inverted in turn, as in the GHK simulator (Hajivassiliou, McFadden and Ruud, 1996). A coordinate
that only picks a branch is summed over, and all else that a unit hides is integrated.

`structure` finds the pivots, `inversion` and `branches` give a row's density, `quadrature` and
`likelihood` a unit's, and `proof` tries them on simulated outcomes.
"""
