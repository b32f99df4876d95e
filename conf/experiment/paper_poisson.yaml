# @package _global_
# The law of mu, and sigma, from 100 nodal values a row.
defaults:
  - override /problem: poisson
  - override /method: alternating
  - override /loss: wgan
  - override /optimizer: rmsprop

alternating:
  stabilise: false
  absolute_output: true
  max_iterations: 38000
  batch_size: 32
  discriminator_steps: 5
  generator_steps: 1
  learning_rate: 1e-4
  discriminator_learning_rate: 1e-4
