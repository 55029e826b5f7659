# A sweep's run folders in one table and plot. See docs/configuration.md.
defaults: [gather_schema, common, _self_]

runs: null # the sweep's `out`
out: null # by default the same folder
