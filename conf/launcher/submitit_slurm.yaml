# @package _global_
# hydra/launcher=submitit_slurm: one job array. Add hydra.launcher.partition, account and so on.
hydra:
  launcher:
    cpus_per_task: ${threads}
    mem_gb: 4
    timeout_min: 60
    signal_delay_s: 120  # before the time limit, the job saves and is requeued
    max_num_timeout: 20
