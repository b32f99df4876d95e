# @package _global_
# kappa alone, from steps that start far below tau, where the pull towards it is strong.
defaults:
  - paper_cir
  - _self_
  - override /optimizer: rmsprop

problem:
  scalars: [kappa]
  options: {scheme: milstein, starts: [0.001, 0.03]}
  synthetic_dt: 0.001

literal: {max_iterations: 5000}
