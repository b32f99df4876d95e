# @package _global_
# The original GAN game, whose value is the Jensen-Shannon divergence.
loss: vanilla
