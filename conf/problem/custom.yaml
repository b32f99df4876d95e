# Your own simulator: x = simulate(w, theta[, context]).
name: custom
model: ana_cli.models.custom
simulator: null  # file.py:name or package.module:name
command: null  # or an outside program, as [./solver,-q]
observe: null  # file.py:name of cheap noise on top of a black box
noise_dim: null  # standard normal draws in one row of w
backend: torch  # or numpy; for simulate(theta, rng[, context]), blackbox, or rng if it is batched
context: null  # previous for a series, or a list of covariate columns
trajectory: false  # the rows, in order, are one run of the simulator
state: {}  # the simulator is one step; each state's first value, or a parameter's name
burn_in: 0  # leading steps of a trajectory that are simulated, then dropped
group: null  # the column whose rows with one label share one draw of the distributions
weights: null  # the column that says how many times each row counts
censored: null  # the column of 1 (the true value is lower), -1 (higher) or 0 (measured)
summaries: null  # file.py:name of your own summaries of a trajectory
scalars: []
distributions: []
covariance: null  # of a joint law: diagonal, full, or as the data support
shapes: {}  # the length of each vector parameter
integers: []  # scalars that are whole numbers
values: {}
bounds: {}
init: {}
priors: {}  # by scalar, as {family: lognormal, mu: 0, sigma: 0.5}
options:
  start: null  # first value of a synthetic series
outcome: any
synthetic_size: 1000
