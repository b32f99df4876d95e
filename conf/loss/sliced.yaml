# @package _global_
# The Wasserstein distance along random directions.
loss: sliced
