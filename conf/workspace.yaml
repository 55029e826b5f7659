# See docs/wandb.md.
defaults:
  - workspace_schema
  - common
  - _self_

entity: null # your W&B user or team; null: wandb's own setting
project: null # null: wandb's own setting, else jaxbeam
name: jaxbeam # of the saved view
