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
agent:
  reward: joint
  keep_by: blend
  sir_weight: 0.02
  actor_hidden:
  - 4
  critic_hidden:
  - 4
  batch_norm: false
  phasors: true
  batch: 8
  replay: 32
  explorers: 6
  deploy_every: 25
  actor_learning_rate: 0.001
  critic_learning_rate: 0.001
  actor_weight_decay: 0.0
  noise_start: 1.0
  noise_end: 0.2
  noise_steps: 1000.0
  noise_reversion: 1.0
measure: {}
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
wandb:
  mode: disabled
  project: jaxbeam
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
choices:
  site: street
  agent: ddpg
  measure: exact
  change: none
overrides:
- site.user_spacing=12
- antennas=4
- beams=2
- probes=400
- agent.actor_hidden=[4]
- agent.critic_hidden=[4]
- agent.replay=32
- agent.batch=8
- plots=false
- wandb.mode=disabled
- out=run
run_id: 246f38515105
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
format_version: 1
