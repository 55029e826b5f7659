defaults:
  - gather_schema
  - common
  - _self_
