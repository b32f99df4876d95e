# @package _global_
# The law of mu, and sigma, from 100 nodal values a row.
defaults:
  - override /problem: poisson
  - override /method: alternating
  - override /loss: wgan
  - override /optimizer: rmsprop

literal: {absolute_output: true}
