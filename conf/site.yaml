# jaxbeam site site=SOURCE out=X.npz. Settings: docs/sites.md.
defaults: [site_schema, common, site: street, _self_]
