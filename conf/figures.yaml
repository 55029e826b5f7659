defaults:
  - figures_schema
  - training
  - _self_

seeds: 3
