# @package _global_
defaults:
  - paper_bimodal
  - _self_
  - override /law: cauchy

literal: {absolute_output: false}  # mu is often negative
