# The site becomes the site file change.path after change.at probes a beam.
defaults: [file_schema]
