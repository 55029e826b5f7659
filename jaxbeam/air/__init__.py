"""The simulated radio: the only reader of channels during learning. See docs/air.md."""
