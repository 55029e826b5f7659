"""Hydra apps: config in, typed objects out."""
