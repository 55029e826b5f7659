# jaxbeam export codebook=RUN_OR_FILE out=X.mat. Settings: docs/export.md.
defaults: [export_schema, common, _self_]
