# @package problem.law
# Snedecor's F, by its degrees of freedom. It has no mean.
name: f
family: f
numerator: 5
denominator: 2
