# See docs/reproduction.md. Settings of `train` apply to every run that the figures need.
defaults:
  - figures_schema
  - training
  - _self_

seeds: 3
run: null # redraw from this run folder, without training
only: null # a name or a list of names; by default all, or `paper` with `run`
