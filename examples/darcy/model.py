"""Steady flow through a porous square, by finite elements: -div(a grad p) = 1, p = 0 on the edge.

log a = k[0] + k[1] cos(pi x) + k[2] cos(pi y), and k differs from one specimen to the next.
"""

import numpy as np
import skfem
from skfem.helpers import dot, grad

BASIS = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
SENSORS = BASIS.probes(np.array([(x, y) for x in (0.25, 0.5, 0.75) for y in (0.25, 0.5, 0.75)]).T)
LOAD = skfem.LinearForm(lambda v, _: v).assemble(BASIS)


def solve(theta, rng):
    level, along_x, along_y = theta["k"]

    @skfem.BilinearForm
    def flow(p, v, at):
        x, y = np.pi * at.x
        return np.exp(level + along_x * np.cos(x) + along_y * np.cos(y)) * dot(grad(p), grad(v))

    pressure = skfem.solve(*skfem.condense(flow.assemble(BASIS), LOAD, D=BASIS.get_dofs()))
    return SENSORS @ pressure


def observe(x, w, theta):
    return x + theta["noise"][:, None] * w
