"""The simulated air interface: the only reader of channels during learning."""
