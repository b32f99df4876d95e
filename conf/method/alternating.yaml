# @package _global_
# The paper's Algorithm 1: the discriminator and the unknowns take turns.
method: alternating
