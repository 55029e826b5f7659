# A DeepMIMO v2, v3 or v4 scenario: site=deepmimo site.path=FOLDER. Settings: docs/deepmimo.md.
defaults: [deepmimo_schema]

path: null # a scenario's folder, or a generator's saved output
bs_ids: null # DeepMIMO's numbers; by default all, or the first `bs`
tx_sets: null # v4's transmitter sets, in place of bs_ids
rx_sets: null # v4's receiver sets; by default all that hold users
user_rows: null # [first, last], counted from 1
subsample: 1.0 # the share of users that is kept
paths: null # the most for each receiver; by default all
subcarriers: 512
subcarrier: 0 # the one that the site uses, from which tones are counted
drop_late_paths: false # those that outlast an OFDM symbol, as the generators do
missing_links: refuse # or line_of_sight, or zero
normalize: false # the paper's levels in place of the link budget
# Each of these has one entry, or one for each BS.
rotations_deg: null # a list of broadside azimuths from +x; 0 by default
tilts_deg: null # of downtilts
rolls_deg: null # of rolls about the broadside
rows: 1 # of a planar array
spacing: 0.5 # wavelengths
pattern: isotropic # or tr38901
