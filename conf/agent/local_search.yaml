# Hill climbing with no model: the plain baseline. See docs/learners.md.
_target_: jaxbeam.LocalSearch

trials: 8 # new settings probed in one step
changes: 3 # antennas turned in one of them, at most
