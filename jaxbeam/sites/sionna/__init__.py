"""Sites traced with Sionna RT."""
