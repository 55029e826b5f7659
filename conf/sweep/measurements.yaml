# @package _global_
# Learning against the number of muted readings in a probe.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      measure: sampled
      measure.P: 1,3,10,30
      probes: 20000
