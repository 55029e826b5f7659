# A radio with ordinary faults. ideal.yaml has the sizes of the effects. See docs/air.md.
defaults:
  - ideal
  - _self_
  - override /measure@_global_.measure: sampled

wideband: true
shifters: true
meter: true
moving: true
traffic: true
quiet_sweep: false
users: 200
