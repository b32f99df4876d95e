# @package problem.law
# On [0, 1], with a jump in the density at 0.
name: beta
family: beta
a: 1.0
b: 3.0
