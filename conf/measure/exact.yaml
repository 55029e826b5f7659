# Each probe gives the cluster's mean gain and the expected interference, with no noise.
# There is nothing to set.
defaults: [exact_schema]
