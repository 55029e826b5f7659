# Fits signal and interference to its readings, and searches on the fit. See docs/surrogate.md.
_target_: jaxbeam.Surrogate

price: 1.0 # on the interference that a beam causes, against its own users' rate
exploration: 0.7 # how far probes stray from a sender's model
memory: 40 # lifetime of an interference reading, in later ones an antenna
interference_rank: 16
users: 512 # whose channels are estimated
fairness: 1.0 # how far a BS whose users are drowned lowers its price
level_error: 0.1 # expected of a phase shifter's level, relative to its size; 0 learns no table
activity: null # share of the time with any neighbour on; null finds it from the pauses in sampled readings
