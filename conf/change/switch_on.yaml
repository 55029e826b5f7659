# BS change.bs joins the others after change.at probes a beam.
defaults: [switch_on_schema]
