# @package _global_
# The volatility from 100 option prices. The paper gives no count of iterations.
defaults:
  - override /problem: option
  - override /method: alternating
  - override /loss: vanilla
  - override /optimizer: rmsprop

alternating:
  stabilise: false
  max_iterations: 10000
  batch_size: null
  discriminator_steps: 5
  generator_steps: 1
  learning_rate: 1e-4
  discriminator_learning_rate: 1e-4
