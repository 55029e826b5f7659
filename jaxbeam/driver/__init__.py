"""Takes any learner through its readings, and counts them: for the simulator and for Station."""
