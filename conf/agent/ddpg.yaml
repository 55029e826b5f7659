# The paper's learner, with small networks. See docs/method.md.
_target_: jaxbeam.DDPG

reward: joint # joint: gain up and interference down; sir: their ratio up
keep_by: blend # what the deployed beam is best by: sinr, sir or blend
sir_weight: 0.02 # the share of SIR in the blend
explorers: 6 # noisy copies of the action probed in a step
deploy_every: 25 # steps

actor_hidden: [32, 32] # layer widths
critic_hidden: [32, 32]
batch_norm: false
phasors: true # networks see (cos, sin); false: angles
actor: null # or any Flax module, as {_target_: module.Class, ...}; see docs/extending.md
critic: null

batch: 80
actor_batch: 16 # of the batch's states, for the actor; null: all
replay: 1024 # transitions kept
actor_learning_rate: 0.001
critic_learning_rate: 0.001
actor_weight_decay: 0.0

noise_start: 1.0 # σ of the Ornstein-Uhlenbeck steps, in radians
noise_end: 0.2
noise_steps: 1000.0 # time constant of σ's decay
noise_reversion: 1.0 # θ; 1 is white noise
