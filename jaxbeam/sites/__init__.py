"""The Site type, and one module for each source of sites."""
