problem:
  name: field
  model: ana_cli.models.field
  simulator: null
  command: null
  directory: null
  observe: null
  noise_dim: null
  backend: torch
  context: null
  trajectory: false
  burn_in: 0
  group: null
  summaries: null
  parameters:
  - c
  - noise
  scalars: []
  distributions:
  - c
  shapes:
    c: 2
  integers: []
  values:
    c: null
    noise: 0.0
  bounds:
    c:
    - null
    - null
    noise:
    - 0
    - null
  init:
    c: null
    noise: null
  law: null
  default_law:
    name: modes
    family: independent
    marginals:
    - family: normal
      mean: 0.0
      std: 1.0
    - family: mixture
      weights:
      - 0.4
      - 0.6
      means:
      - -1.1
      - 0.75
      stds:
      - 0.45
      - 0.35
    - family: normal
      mean: 0.0
      std: 1.0
  options:
    dimension: 1
    sensors: 3
    nodes: null
    amplitude: 0.5
    decay: 1.0
  outcome: vector
  synthetic_size: 2000
  synthetic_dt: null
data:
  path: null
  size: 100
  seed: 0
  column: null
  columns: null
  sheet: null
  start: null
  end: null
  dt: null
  unit: auto
  shift: 0.0
  date_column: null
  date_order: auto
  decimal: auto
  separator: auto
  encoding: null
  header: null
method: solved
loss: wgan
optimizer: lbfgs
device: cpu
seed: 0
threads: 1
entropy: 0.0
checks: true
bootstrap: 0
replicate: 0
budget: null
retries: 1
reuse: null
solved:
  max_iterations: 200
  components: null
  simulations: null
alternating:
  max_iterations: 5000
  batch_size: 256
  discriminator_steps: 5
  generator_steps: 1
  learning_rate: 0.001
  discriminator_learning_rate: 0.001
  stabilise: true
  absolute_output: false
plots: false
resume: null
checkpoint_seconds: 5.0
time_limit: null
import_path: null
workers: null
scheduler: null
run_time_limit: null
