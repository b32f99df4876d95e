# @package problem.law
# Heavy tails on both sides.
name: cauchy
family: cauchy
location: 0.0
scale: 0.5
