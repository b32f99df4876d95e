# @package _global_
# hydra/launcher=joblib: as many jobs at once as this machine has cores for.
hydra:
  launcher:
    n_jobs: ${jobs_at_once:${threads}}
    batch_size: "1"  # a quick failure must not make joblib bundle the long jobs after it
