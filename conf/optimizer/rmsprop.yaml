# @package _global_
# First order, with a step size for each unknown.
optimizer: rmsprop
