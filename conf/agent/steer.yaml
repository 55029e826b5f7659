# Steering beams, shifted to where they hear the least: a baseline. See docs/learners.md.
_target_: jaxbeam.Steer

reach_deg: 6.0 # the largest shift
target_db: -7.0 # interference over the noise that is low enough
memory: 16.0 # readings of one candidate that are averaged
shifts: 8 # to each side, in azimuth and for a planar array in elevation
