# The paper's multipath model, drawn afresh for each seed. See docs/sites.md.
defaults: [geometric_schema]

users: 200 # of each BS
paths: 3 # of each user
link_paths: 3 # between each pair of BSs
snr_db: 5.0 # a user's mean, at one antenna
inr_db: 30.0 # each neighbour's mean, with random phases at both ends
sector_deg: 120.0 # users and neighbours lie within this width
angular_spread_deg: 5.0 # rms, of the paths about their cluster's centre
delay_spread_ns: 30.0 # rms
frequency_ghz: 28.0 # sets the beam squint
# Each of these is one value, or a list with one for each BS.
rows: 1 # of a planar array
spacing: 0.5 # wavelengths
pattern: isotropic # or tr38901
