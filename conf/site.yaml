# jaxbeam site site=SOURCE out=X.npz. See docs/sites.md.
defaults: [site_schema, common, deployment, site: street, _self_]

out: null # X.npz, with the layout in X.png; by default nothing is written
overwrite: false
seed: 0 # which drop of a random site
