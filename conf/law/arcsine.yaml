# @package problem.law
# On [0, 1], with a density that is unbounded at both ends.
name: arcsine
family: beta
a: 0.5
b: 0.5
