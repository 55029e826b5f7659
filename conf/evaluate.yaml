defaults:
  - evaluate_schema
  - common
  - site: street
  - measure: exact # no score depends on it, but air=real chooses one
  - air: ideal
  - _self_
