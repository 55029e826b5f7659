"""Measurements of speed and memory. Each case runs in a process of its own."""
