"""Logs of power readings, as labs keep them. See docs/fit.md."""
