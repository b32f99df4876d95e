# @package _global_
# A law of mu with two modes; sigma is known. The presets for the further laws build on this one.
defaults:
  - paper_poisson
  - _self_
  - override /problem: bimodal

literal: {max_iterations: 100000}
