# A W&B sweep over DDPG's learning rates. See docs/wandb.md.
#   wandb sweep experiments/wandb_sweep.yaml
#   wandb agent SWEEP_ID
project: jaxbeam
program: jaxbeam
method: bayes
run_cap: 20
metric:
  name: rate
  goal: maximize
# Any override of `jaxbeam train`, under its dotted name.
parameters:
  agent.actor_learning_rate:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.03
  agent.critic_learning_rate:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.03
  site.turn_deg:
    value: 25
  seeds:
    value: 3
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - train
  - ${args_no_hyphens} # key=value, as Hydra wants it; wandb's default is --key=value
