# @package _global_
defaults:
  - paper_bimodal
  - _self_
  - override /problem: poisson
  - override /law: gaussian_2d

literal: {absolute_output: false}  # mu is often negative
