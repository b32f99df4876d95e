# @package _global_
# A critic that separates the means of simulations and observations.
loss: wgan
