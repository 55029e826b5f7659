# @package _global_
# A sweep's jobs in parallel on this machine, one CPU device each. Use with -m.
defaults:
  - override /hydra/launcher: joblib

runtime:
  cpu_devices: 1
