# What `train`, `compare` and `figures` share. docs/configuration.md explains every setting.
defaults:
  - common
  - deployment
  - site: street
  - agent: ddpg
  - measure: exact
  - air: ideal
  - change: none
  - _self_

beams: 16 # in each BS's codebook
bits: 3 # of a phase shifter
seeds: 1 # independent repeats, trained together
seed: 0 # the first of them
probes: null # the budget for each beam; by default the agent's own
readings: null # a budget for each BS instead, in which every reading counts
out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
resume: false # continue the run in `out`
plots: true
beam_sheets: null # a plot of each BS's beams; by default for up to 8 BSs
record: false # write every reading to logs/, for `jaxbeam fit`

neighbours:
  mode: learning # or fixed or random
  codebook: dft # for fixed: dft, beamsteering or a codebook.npz

clustering:
  sensing_beams: 32 # random beams in a sweep
  every: 0 # probes a beam between repeated sweeps; 0 clusters once

sharing:
  reuse: none # whose muted readings a beam may use: none, others or all
  lifetime: 25 # steps for which they are trusted

wandb: # null takes wandb's own setting, if it has one. See docs/wandb.md.
  mode: null # online, offline or disabled; else online when logged in
  project: null # else jaxbeam
  entity: null
  group: null # else the sweep's name
  name: null # else the run's overrides

resources: # see docs/scale.md
  block: null # agents under one vmap; by default cache-sized on a CPU, else all
  memory_gb: null # by default 70% of what the process may use
  checkpoint_seconds: 60.0

runtime:
  cpu_devices: null # by default one a core
  cache: true # keep compiled code between runs
  deterministic: false # the same result for a seed on a GPU too, at a cost in speed
  parallel_job: null # set by launchers whose jobs share a machine
  distributed: false # take the three settings below from Slurm, MPI or a TPU pod
  coordinator: null # host:port of process 0
  processes: null
  process_id: null
