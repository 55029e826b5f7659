"""Figures of merit. Nothing here feeds back into learning."""
