# @package _global_
# A law of mu with two modes; sigma is known. The presets for the further laws build on this one,
# as the paper gives no count of iterations for them.
defaults:
  - paper_poisson
  - _self_
  - override /problem: bimodal

literal: {max_iterations: 100000}
