# The paper's street, synthesized. See docs/configuration.md.
defaults: [street_schema]

positions: null # [x, y, z] in metres for each BS; by default, facing pairs
rotations_deg: null # each broadside's azimuth; by default, across the street
turn_deg: 0.0 # added to every azimuth
misalignment_deg: 0.05 # also added, so that nulls are no deeper than on the ray-traced link
user_spacing: 0.2 # metres
link_gain_db: 37.4 # a BS's transmit power over a user's
noise_power: 0.0138 # the strongest user channel entry is 1
# Each of these is one value, or a list with one for each BS.
rows: 1 # of a planar array
spacing: 0.5 # wavelengths
pattern: isotropic # or tr38901
