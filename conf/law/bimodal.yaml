# @package problem.law
# Two modes of unequal weight and width.
name: bimodal
family: mixture
weights: [0.4, 0.6]
means: [0.3, 0.8]
stds: [0.1, 0.05]
