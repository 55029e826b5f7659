# @package _global_
# Beams that reuse nobody's muted readings, other beams', or also their own.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      measure: sampled
      sharing.reuse: none,others,all
      probes: 20000
