# @package _global_
# submitit without a cluster, to try a sweep before sending it to Slurm. Use with -m.
defaults:
  - override /hydra/launcher: submitit_local

runtime:
  cpu_devices: 1

hydra:
  launcher:
    timeout_min: 240
