# The paper's radio. Each effect can be switched on alone. See docs/air.md.
defaults: [air_schema, _self_]

wideband: false # a reading is the mean over tones, with delay spread and beam squint
bandwidth_mhz: 400.0
tones: 16
shifters: false # every level of every phase shifter errs, apart for sending and receiving
phase_error_deg: 5.0
gain_error_db: 0.5
meter: false # all the power in a reading fluctuates, not only its noise
step_db: 1.0 # readings are rounded to this; 0 leaves them
noise_error_db: -2.0 # the noise power that the BS believes, over the true one
moving: false # a user's paths have new phases at every reading
traffic: false # a BS sends on the beam of a random user, not on a random beam
quiet_sweep: true # the neighbours fall silent while a BS sweeps
floor_db: null # over the noise; weaker powers read as this
saturation_db: null # likewise for stronger ones
anonymous: false # a BS can call on a cluster, but is not told who transmitted
users: null # of each BS, who can be asked to transmit; all are scored
activity: 1.0 # the chance that each neighbour transmits during a reading
heard: 20 # a reading holds at most so many neighbours, the strongest; all are scored
