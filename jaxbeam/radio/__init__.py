"""Arrays, quantized phases, scenes, their channels and fixed codebooks: pure maths."""

from jaxbeam.radio.arrays import array_response, beam_gain, direction, planar_positions, rotate
from jaxbeam.radio.channels import Arrays, link_matrix, user_channel
from jaxbeam.radio.codebooks import beamsteering_phases, dft_phases, fixed_codebook
from jaxbeam.radio.phases import quantize, random_phases, to_radians, to_weights
from jaxbeam.radio.scene import LinkRays, Scene, UserRays, synthesize, synthesize_paths

__all__ = [
    "Arrays",
    "LinkRays",
    "Scene",
    "UserRays",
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
    "synthesize",
    "synthesize_paths",
    "to_radians",
    "to_weights",
    "user_channel",
]
