# @package _global_
# submitit without a cluster, to try a sweep before sending it to Slurm. Use with -m.
defaults:
  - override /hydra/launcher: submitit_local

resume: true # a job that is requeued continues from its checkpoint

runtime:
  cpu_devices: 1
  parallel_job: ${hydra:job.num} # jobs take the GPUs in turn

hydra:
  launcher:
    gpus_per_node: 0 # how many of this machine's GPUs the jobs share
    timeout_min: 240
