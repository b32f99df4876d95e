# @package problem.law
# Much of its mass lies beyond the domain of the Poisson problem.
name: exponential
family: exponential
rate: 1.0
