# @package _global_
# ANA's networks for method=alternating, which converge and stop by themselves.
alternating: {stabilise: true}
