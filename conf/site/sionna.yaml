# Your own layout, traced with Sionna RT. Settings: docs/sites.md. canyon.yaml is an example.
defaults: [sionna_schema]
