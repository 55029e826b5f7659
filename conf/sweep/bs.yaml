# @package _global_
# More base stations on the same street.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      bs: 1,2,4,8
      probes: 20000
