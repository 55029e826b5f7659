# jaxbeam export codebook=RUN_OR_FILE out=X.mat. See docs/export.md.
defaults: [export_schema, common, _self_]

codebook: null # a run folder or a file, or a list with one for each BS
out: null # X.mat, X.npy, X.csv or X.npz
overwrite: false
seed_index: null # counted from 0; by default every seed
bs_index: null # counted from 0; by default every BS
bits: null # for bare codes, or to round other beams to
beams_in: null # rows or columns, where the file does not show it
source_order: null # of the codebook that is read; a run folder knows its own
element_order: null # of the file to write; down_columns is Sionna's
rows: null # of the planar arrays: one number, or one for each BS
