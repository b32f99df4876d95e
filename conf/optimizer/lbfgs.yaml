# @package _global_
# Quasi-Newton, with a line search.
optimizer: lbfgs
