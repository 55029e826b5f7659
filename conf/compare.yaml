# See docs/learners.md. Settings of `train`, such as seeds or bits, apply to every run.
defaults:
  - compare_schema
  - training
  - override measure: sampled
  - _self_

seeds: 3
# Each entry is a `site` option or a site file, followed by overrides for that site alone.
sites:
  - street
  - street site.turn_deg=25
# Likewise, such as "ddpg probes=2000".
agents: [surrogate, ddpg, local_search]
known_channel: true # add the centralized yardstick
