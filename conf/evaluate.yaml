# jaxbeam evaluate codebook=RUN_OR_FILE. See docs/export.md.
defaults:
  - evaluate_schema
  - common
  - deployment
  - site: street
  - measure: exact # no score depends on it, but air=real chooses one
  - air: ideal
  - _self_

codebook: null # a run folder or a file, or a list with one for each BS
bits: null # for bare codes, or to round other beams to
beams_in: null # rows or columns, where the file does not show it
element_order: null # of the codebook; by default its run's, or the site's
rows: null # of the planar arrays; by default the site's
seed: null # the codebook's first, for drops and shifters; by default its run's
known_channel: false # add the centralized yardstick to the table
out: null # a folder for metrics.json and plots
beam_sheets: null # a plot of each BS's beams; by default for up to 8 BSs
