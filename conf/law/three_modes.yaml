# @package problem.law
# Three well-separated modes.
name: three_modes
family: mixture
weights: [0.3, 0.45, 0.25]
means: [0.15, 0.5, 0.85]
stds: [0.04, 0.05, 0.03]
