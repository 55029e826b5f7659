# @package _global_
# The paper's two rewards, with exact and with sampled readings.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      agent.reward: joint,sir
      measure: exact,sampled
      probes: 20000
