# @package _global_
# Both arrays turn away from each other's broadside.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      site.turn_deg: 0,1,5,15,30,45
      probes: 20000
