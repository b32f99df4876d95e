problem:
  name: custom
  model: ana_cli.models.custom
  simulator: boxes.py:draw
  command: null
  directory: null
  observe: null
  noise_dim: null
  backend: blackbox
  context: null
  trajectory: false
  burn_in: 0
  group: null
  summaries: null
  parameters: null
  scalars:
  - a
  - b
  distributions: []
  shapes: {}
  integers: []
  values:
    a: 0.5
    b: 1.5
  bounds:
    b:
    - 0
    - null
  init: {}
  law: null
  default_law: null
  options:
    start: null
  outcome: any
  synthetic_size: 1000
  synthetic_dt: null
data:
  path: null
  size: 40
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
budget: 1500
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
