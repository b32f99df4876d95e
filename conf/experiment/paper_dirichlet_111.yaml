# @package _global_
defaults:
  - paper_bimodal
  - _self_
  - override /problem: poisson
  - override /law: dirichlet_111
