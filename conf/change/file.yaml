# The site becomes that of a site file with the same BSs, users and antennas.
defaults: [file_schema, _self_]

at: 1000 # probes a beam
path: null # the file; required
