# @package _global_
# As paper_kappa_fine, with steps 100 times as long.
defaults:
  - paper_kappa_fine
  - _self_

problem:
  options: {scheme: milstein}
  synthetic_dt: 0.1
