# @package _global_
# A sweep's jobs train together, in one vmapped program for each set of shapes. Use with -m.
defaults:
  - override /hydra/launcher: basic
