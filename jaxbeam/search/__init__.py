"""Search over quantized phases, given channels or models of them. Pure maths."""
