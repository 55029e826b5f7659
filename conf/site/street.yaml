# The paper's street, synthesized. Settings: jaxbeam/sites/street.py, docs/configuration.md.
defaults: [street_schema]
