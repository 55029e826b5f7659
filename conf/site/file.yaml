# A site read from arrays: site=file site.path=X.npz. See docs/arrays.md.
defaults: [file_schema]

path: null # a file, or a folder of them
users: null # NAME, FILE or FILE:NAME, or a list with one for each BS; by default, inferred
links: null # the same, for each pair of BSs
axes: null # a letter for each axis of the users' arrays
link_axes: null
same_users: null # whether the BSs' arrays list the same users
transmit_conjugate: null # whether the coupling is wᴴ H conj(f); by default, inferred
missing_links: refuse # or zero
noise_power: null # in the channels' units
link_gain_db: null # applied to the links
subcarrier: 0 # the one that the site uses
subcarriers: null # that share the power, as in DeepMIMO's channels
tones: 16 # the most that are kept of a wideband file
tone_spacing_mhz: null # by default the file's, or a share of the bandwidth
# These describe the arrays, for baselines and plots. They turn nothing.
azimuths_deg: null
tilts_deg: null
rolls_deg: null
rows: 1
spacing: 0.5 # wavelengths
element_order: along_rows # or down_columns, as in Sionna
