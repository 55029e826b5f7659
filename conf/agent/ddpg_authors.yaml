# The paper's learner at the authors' sizes: 8.8 million weights a beam. See docs/performance.md.
defaults: [ddpg, _self_]

actor_hidden: [512, 512]
critic_hidden: [4096, 2048]
batch_norm: true
phasors: false
batch: 1024
actor_batch: null
replay: 8192
explorers: 1
deploy_every: 1
actor_weight_decay: 0.01
noise_reversion: 0.15
noise_start: 1.0
noise_end: 0.05
noise_steps: 100000
