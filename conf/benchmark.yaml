# Speed and memory on this machine. See docs/performance.md.
defaults:
  - benchmark_schema
  - common
  - deployment
  - site: street
  - _self_

only: null # throughput, learners, waiting, target, authors, scaling or a list of them; null: all
agents: [32, 256, 1024, 4096] # how many train at once, for the throughput
seconds: 6.0 # spent timing each case
matrix_size: 4096 # of the product that gives the machine's limit
torch_compile: true # also try the peer with it, which takes a minute for each size
target_rate: 5.17 # bit/s/Hz
target_agents: [ddpg, surrogate, local_search] # timed to that rate, and in each air
seeds: 3
scaling: # one size at a time varies
  antennas: [16, 64, 256]
  users: [7000, 70000, 700000]
  bs: [2, 4, 8]
cpu_devices: null # one a core
out: outputs/benchmark_${now:%Y-%m-%d_%H-%M-%S}
