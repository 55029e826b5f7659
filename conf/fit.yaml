# jaxbeam fit beams=B.csv powers=P.csv out=DIR, or log=L.csv. See docs/fit.md.
defaults: [fit_schema, common, _self_]

beams: null # a file with one beam a row
powers: null # a file with one user a row and one beam a column
log: null # or a file with one reading a row
out: outputs/fit_${now:%Y-%m-%d_%H-%M-%S_%f}
overwrite: false
plots: true

size: 16 # beams in the codebook
bits: null # of its phase shifters; by default the log's, or else 3
array: null # linear: the antennas lie evenly on a line, in column order
floor_dbm: null # readings at or below this mean "too weak to measure"
noise_dbm: null # by default from the weakest readings
price: 1.0 # on the interference that a beam causes, against its own users' rate
seed: 0

# For files that are ambiguous. A message says when one is needed.
unit: null # dBm, W or mW
phases: null # codes, radians or degrees; or weights, for real ones
code_bits: null # of the codes; by default `bits`
antennas: null # the last this many columns of the beams are antennas
label_columns: null # the first this many columns of the powers are labels
muted_row: null # the row of the powers, from 0 under any header, in which nobody transmitted
first_beam: null # the number that a log gives to the first row of the beams
