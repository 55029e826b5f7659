# BS change.bs turns by change.degrees after change.at probes a beam.
defaults: [turn_schema]
