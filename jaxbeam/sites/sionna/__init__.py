"""Sites from Sionna: traced with its ray tracer, or drawn from its TR 38.901 model."""
