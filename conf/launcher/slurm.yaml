# @package _global_
# One Slurm job, with one GPU, for each job of a sweep. Use with -m, and set
# hydra.launcher.partition and the like for your cluster.
defaults:
  - override /hydra/launcher: submitit_slurm

resume: true # a job that is requeued continues from its checkpoint

hydra:
  launcher:
    gpus_per_node: 1
    cpus_per_task: 4
    mem_gb: 16
    timeout_min: 240
    max_num_timeout: 10
