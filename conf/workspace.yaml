defaults:
  - workspace_schema
  - common
  - _self_
