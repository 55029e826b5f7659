# @package _global_
# Array size, with the arrays turned off their lucky broadside.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      site.turn_deg: 20
      antennas: 4,8,16,32,64
      probes: 20000
