# The paper's learner, with small networks. Settings: jaxbeam/learners/ddpg.py.
defaults: [ddpg_schema]
