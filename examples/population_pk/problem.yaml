problem:
  simulator: model.py:step
  group: ID
  state: {blood: 0, gut: 0, hour: 0}
  context: [TIME, AMT]
  noise_dim: 1
  distributions: [clearance, volume]  # L/h and L
  scalars: [error]  # of a measurement, on the log scale
  values:
    absorption: 1.5  # per hour
  bounds:
    clearance: [0, null]
    volume: [0, null]
    error: [0, null]

# Synthetic, in NONMEM's layout. The error is 0.15. The medians are 5 and 30, and the logs have
# spreads 0.3 and 0.2, and a correlation of 0.6.
data:
  path: patients.csv
