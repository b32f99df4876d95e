# @package _global_
# hydra/launcher=submitit_local: a rehearsal of a Slurm sweep on this machine.
hydra:
  launcher:
    timeout_min: 1440
  sweeper:
    max_batch_size: ${jobs_at_once:${threads}}  # submitit starts a whole batch at once
