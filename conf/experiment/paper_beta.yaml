# @package _global_
defaults:
  - paper_bimodal
  - _self_
  - override /law: beta
