# @package _global_
# tau alone, from one path. Compare the optimizers with: -m optimizer=adam,rmsprop,lbfgs
# The paper gives no count of iterations, and a learning rate only for its study of kappa.
defaults:
  - override /problem: cir
  - override /method: alternating
  - override /loss: kl
  - override /optimizer: lbfgs

problem:
  options: {scheme: milstein}
  scalars: [tau]

literal: {max_iterations: 2000, batch_size: null, learning_rate: 1e-3}
