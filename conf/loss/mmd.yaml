# @package _global_
# Maximum mean discrepancy.
loss: mmd
