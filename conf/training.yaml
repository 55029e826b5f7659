# What `train` and `figures` share. docs/configuration.md explains every setting.
defaults:
  - common
  - site: street
  - agent: ddpg
  - measure: exact
  - air: ideal
  - change: none
  - _self_

bs: null # 2, or what the site's file holds
antennas: null # 16, or what the site's file holds
beams: 16
bits: 3
seeds: 1
seed: 0
probes: null # the budget for each beam; by default the agent's own
readings: null # a budget for each BS instead, in which every reading counts
out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
resume: false
