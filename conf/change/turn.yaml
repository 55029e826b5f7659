# One BS's array turns about the vertical.
defaults: [turn_schema, _self_]

at: 1000 # probes a beam
bs: 1 # counted from 0
degrees: 20.0
