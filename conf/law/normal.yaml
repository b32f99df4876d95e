# @package problem.law
# The law of mu in the paper's first experiment.
name: normal
family: normal
mean: 0.3
std: 0.1
