defaults:
  - evaluate_schema
  - common
  - site: street
  - _self_
