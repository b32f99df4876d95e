# @package _global_
# The volatility from 100 option prices. The paper gives no count of iterations.
defaults:
  - override /problem: option
  - override /method: alternating
  - override /loss: vanilla
  - override /optimizer: rmsprop

literal: {max_iterations: 10000, batch_size: null}
