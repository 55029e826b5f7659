# Your own layout, traced with Sionna RT. Settings: docs/sites.md. canyon.yaml is an example.
defaults: [sionna_schema]

path: null # a Mitsuba XML file, or the name of a scene that Sionna bundles
positions: null # [x, y, z] in metres for each BS
area: null # [[x_min, x_max], [y_min, y_max]] of the users
users: 1000
user_height: 1.5 # metres
frequency_ghz: 28.0
max_depth: 3 # interactions along a path
refraction: false
diffraction: false
samples: 30000 # rays launched in search of paths
cache: null # a folder; by default ~/.cache/jaxbeam/sionna
normalize: false # the paper's levels in place of the link budget
# Each of these has one entry, or one for each BS.
rotations_deg: null # a list of broadside azimuths from +x; 0 by default
tilts_deg: null # of downtilts
rolls_deg: null # of rolls about the broadside
rows: 1 # of a planar array
spacing: 0.5 # wavelengths
pattern: isotropic # or tr38901
