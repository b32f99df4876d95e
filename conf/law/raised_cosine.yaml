# @package problem.law
# On [location - scale, location + scale].
name: raised_cosine
family: raised_cosine
location: 0.5
scale: 0.5
