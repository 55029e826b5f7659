# Fits signal and interference to its readings, and searches on the fit. See docs/surrogate.md.
defaults: [surrogate_schema]
