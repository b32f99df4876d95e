problem:
  simulator: model.py:simulate
  noise_dim: 6
  distributions: [clearance, volume]  # L/h and L; they differ from patient to patient
  values:
    dose: 100  # mg
    absorption: 1.5  # per hour
    error: 0.05  # of a measurement, on the log scale
  bounds:
    clearance: [0, null]
    volume: [0, null]

data:
  path: observed.csv
