# @package _global_
# First order, with momentum and a step size for each unknown.
optimizer: adam
