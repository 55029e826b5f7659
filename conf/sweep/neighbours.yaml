# @package _global_
# Neighbours that learn, keep a beamsteering codebook, or send random beams.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      neighbours.mode: learning,fixed,random
      neighbours.codebook: beamsteering
      probes: 20000
