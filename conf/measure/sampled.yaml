# The paper's Practical Operations: every probe is a burst of single power readings.
defaults: [sampled_schema, _self_]

P: 10 # readings with users muted
Q: 10 # readings with a user of the cluster transmitting
n: 64 # symbols averaged in one reading
noise: true
