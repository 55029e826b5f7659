# @package _global_
# A sweep's jobs in parallel on this machine, one CPU device or one GPU each. Use with -m.
defaults:
  - override /hydra/launcher: joblib

runtime:
  cpu_devices: 1
  parallel_job: ${hydra:job.num} # jobs take the GPUs in turn
