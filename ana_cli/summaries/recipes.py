"""How a law is learnt, by its dimension. Nothing else about a problem changes these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    components: int  # at the start of a stage; births may double it
    neurons: int  # of the finest hidden layer
    quiet_rounds: int  # at noise level, before the fit stops
    roughness: float = 0.0  # weight of the penalty, times sqrt(rows)
    damping: float = 0.0  # per unit of that weight: it stands in for the penalty's curvature


def recipe_for(dimension: int) -> Recipe:
    if dimension == 1:  # the data alone keep it smooth
        return Recipe(16, 64, quiet_rounds=3)
    if dimension == 2:
        return Recipe(32, 384, quiet_rounds=5, roughness=30.0, damping=0.1)
    return Recipe(32, 256, quiet_rounds=3, roughness=20.0, damping=0.15)
