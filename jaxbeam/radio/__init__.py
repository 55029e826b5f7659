"""Arrays, quantized phases, multipath channels and fixed codebooks: pure maths."""

from jaxbeam.radio.arrays import array_response, beam_gain, direction, planar_positions, rotate
from jaxbeam.radio.channels import link_matrix, user_channel
from jaxbeam.radio.codebooks import beamsteering_phases, dft_phases, fixed_codebook
from jaxbeam.radio.phases import quantize, random_phases, to_radians, to_weights

__all__ = [
    "array_response",
    "beam_gain",
    "beamsteering_phases",
    "dft_phases",
    "direction",
    "fixed_codebook",
    "link_matrix",
    "planar_positions",
    "quantize",
    "random_phases",
    "rotate",
    "to_radians",
    "to_weights",
    "user_channel",
]
