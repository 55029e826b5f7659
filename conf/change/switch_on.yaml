# One BS joins the others, with beams that it learned alone.
defaults: [switch_on_schema, _self_]

at: 1000 # probes a beam
bs: 1 # counted from 0
