"""Decentralized, interference-aware beam codebook learning in JAX."""
