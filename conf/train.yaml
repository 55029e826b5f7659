# The defaults are in training.yaml. `--cfg job` prints every setting.
defaults:
  - train_schema
  - training
  - _self_
  - sweep: null
  - launcher: null

hydra:
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
