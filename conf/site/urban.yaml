# 3GPP's dense urban network (TR 38.858), with 64 antennas by default. See docs/urban.md.
defaults: [urban_schema]

scenario: uma # urban macro, or umi for urban micro
rings: 1 # of masts around the middle one: 21 sectors, or 57 with two rings
distance: 200.0 # metres between masts
users: 50 # dropped in each sector
seed: 0 # of the drop
frequency_ghz: 30.0
isolation_db: null # between sectors of one mast; by default perfect
cache: null # a folder; by default ~/.cache/jaxbeam/sionna
normalize: false # the paper's levels in place of the standard's
# Each of these has one entry, or one for each BS.
rotations_deg: null # broadside azimuths from +x, of every BS or of each mast's three; by default 60, 180, 300
tilts_deg: null # of downtilts
rolls_deg: null # of rolls about the broadside
rows: 4 # of a panel
spacing: 0.5 # wavelengths
pattern: tr38901 # or isotropic
