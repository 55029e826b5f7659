site:
  positions: null
  rotations_deg: null
  turn_deg: 0.0
  misalignment_deg: 0.05
  rows: 1
  spacing: 0.5
  user_spacing: 12.0
  link_gain_db: 37.4
  noise_power: 0.0138
  pattern: isotropic
bs: 2
antennas: 4
hardware:
  phase_error_deg: 0.0
  gain_error_db: 0.0
  position_error: 0.0
  dead_elements: 0
  seed: 0
  response: null
link:
  bs_power_dbm: null
  user_power_dbm: null
  bandwidth_mhz: null
  noise_figure_db: null
beams: 2
bits: 3
seeds: 1
seed: 0
probes: 400
readings: null
agent:
  _target_: jaxbeam.Surrogate
  price: 1.0
  exploration: 0.7
  memory: 4
  interference_rank: 16
  users: 512
  fairness: 1.0
  level_error: 0.1
measure:
  P: 10
  Q: 10
  n: 64
  noise: true
air:
  wideband: true
  bandwidth_mhz: 400.0
  tones: 2
  shifters: true
  phase_error_deg: 5.0
  gain_error_db: 0.5
  meter: true
  step_db: 1.0
  noise_error_db: -2.0
  moving: true
  traffic: true
  quiet_sweep: false
  floor_db: null
  saturation_db: null
  anonymous: false
  users: 200
change: {}
neighbours:
  mode: learning
  codebook: dft
clustering:
  sensing_beams: 32
  every: 0
sharing:
  reuse: none
  lifetime: 25
out: run
resume: false
plots: false
record: false
wandb:
  mode: disabled
  project: null
  entity: null
  group: null
  name: null
resources:
  block: null
  memory_gb: null
  checkpoint_seconds: 60.0
runtime:
  cpu_devices: null
  cache: true
  distributed: false
  coordinator: null
  processes: null
  process_id: null
  parallel_job: null
  deterministic: false
drops: false
choices:
  site: street
  agent: surrogate
  measure: sampled
  air: real
  change: none
overrides:
- site.user_spacing=12
- antennas=4
- beams=2
- probes=400
- agent=surrogate
- air=real
- air.tones=2
- agent.memory=4
- plots=false
- wandb.mode=disabled
- out=run
config_dirs: []
run_id: 9e57b807fcd7
versions:
  python: 3.11.7
  jaxbeam: 0.1.0
  jax: 0.10.2
  jaxlib: 0.10.2
  flax: 0.12.8
  optax: 0.2.9
  numpy: 2.2.6
  hydra-core: 1.3.8
  orbax-checkpoint: 0.12.13
format_version: 2
