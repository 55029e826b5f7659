# A DeepMIMO v2, v3 or v4 scenario: site=deepmimo site.path=FOLDER. Settings: docs/deepmimo.md.
defaults: [deepmimo_schema]
