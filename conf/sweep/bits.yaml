# @package _global_
# Phase-shifter resolution, with the arrays turned off their lucky broadside.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      site.turn_deg: 20
      bits: 1,2,3,4,5
      probes: 20000
