problem:
  name: cir
  model: ana_cli.models.cir
  simulator: null
  noise_dim: null
  backend: torch
  context: previous
  parameters:
  - kappa
  - tau
  - sigma
  scalars:
  - kappa
  - tau
  - sigma
  distributions: []
  shapes: {}
  integers: []
  values:
    kappa: 0.5
    tau: 0.06
    sigma: 0.08
  bounds:
    kappa:
    - 0
    - null
    tau:
    - 0
    - null
    sigma:
    - 0
    - null
  init:
    kappa: null
    tau: null
    sigma: null
  law: null
  default_law: null
  options:
    scheme: milstein
    alpha: 0.5
    substeps: null
    start: null
    starts: null
  outcome: rate
  synthetic_size: 4001
  synthetic_dt: 0.01
data:
  path: null
  size: 301
  seed: 0
  column: null
  columns: null
  sheet: null
  start: null
  end: null
  dt: 0.1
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
