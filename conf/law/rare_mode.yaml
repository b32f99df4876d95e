# @package problem.law
# One row in fifty comes from a distant mode.
name: rare_mode
family: mixture
weights: [0.98, 0.02]
means: [0.3, 0.8]
stds: [0.07, 0.03]
