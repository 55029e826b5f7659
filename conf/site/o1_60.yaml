# The paper's table, for those who have DeepMIMO's O1_60: site=o1_60 site.path=FOLDER
# The defaults give the rest: 16 antennas along y, 50 MHz, the first of 512 subcarriers.
defaults: [deepmimo, _self_]

bs_ids: [3, 4]
tx_sets: [4, 7] # the same two BSs in the v4 scenario
user_rows: [800, 1200]
normalize: true
