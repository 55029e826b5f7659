"""Arrays, quantized phases, multipath channels and fixed codebooks: pure maths."""
