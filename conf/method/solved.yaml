# @package _global_
# The discriminator is at its optimum whenever the unknowns move.
method: solved
