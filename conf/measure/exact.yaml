# Each probe gives the cluster's mean gain and the expected interference, with no noise.
defaults: [exact_schema]
