# @package problem.law
# Narrower than one cell of the default Poisson grid.
name: narrow
family: normal
mean: 0.4
std: 0.005
