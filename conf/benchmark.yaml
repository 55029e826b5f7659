defaults:
  - benchmark_schema
  - common
  - site: street
  - _self_

out: outputs/benchmark_${now:%Y-%m-%d_%H-%M-%S}
