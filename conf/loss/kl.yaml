# @package _global_
# The Kullback-Leibler divergence, from the discriminator's odds.
loss: kl
