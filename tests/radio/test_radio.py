import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import complex_normal

from jaxbeam import radio
from jaxbeam.radio.arrays import phasor
from jaxbeam.radio.phases import host_weights

seeds = st.integers(0, 2**31)


def unit_vectors(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@given(st.floats(-1.5, 1.5), st.floats(-3, 3))
def test_ula_response_is_the_textbook_ramp_however_it_is_turned(angle, facing):
    positions = radio.rotate(radio.planar_positions(8), facing)
    response = radio.array_response(positions, radio.direction(facing + angle))
    np.testing.assert_allclose(
        response, np.exp(1j * np.pi * np.arange(8) * np.sin(angle)), atol=2e-5
    )


def test_phasor_is_the_complex_exponential_to_float32s_rounding():
    rng = np.random.default_rng(0)
    cycles = np.float32(
        [*np.arange(-16, 17) / 8, *rng.normal(size=2000), *rng.normal(0, 1e4, 2000)]
    )
    truth = np.exp(2j * np.pi * cycles.astype(float))
    assert np.abs(jax.jit(phasor)(cycles) - truth).max() < 3e-7


def test_planar_response_is_a_kronecker_product():
    azimuth, elevation = 0.4, -0.3
    response = radio.array_response(
        radio.planar_positions(4, 3), radio.direction(azimuth, elevation)
    )
    rows = np.exp(1j * np.pi * np.arange(3) * np.sin(elevation))
    columns = np.exp(1j * np.pi * np.arange(4) * np.sin(azimuth) * np.cos(elevation))
    np.testing.assert_allclose(response, np.kron(rows, columns), atol=1e-5)


def test_a_tilted_array_is_in_phase_at_its_broadside():
    positions = radio.rotate(radio.planar_positions(3, 3), 2.0, -0.5)
    np.testing.assert_allclose(
        radio.array_response(positions, radio.direction(2.0, -0.5)), 1, atol=1e-5
    )


@given(seeds, st.sampled_from([1, 3, 8]))
def test_quantize_picks_the_nearest_level_on_the_circle(seed, bits):
    radians = np.random.default_rng(seed).uniform(-20, 20, 50)
    levels = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    distance = np.abs(np.exp(1j * radians)[:, None] - levels)
    chosen = distance[np.arange(50), np.asarray(radio.quantize(radians, bits))]
    assert (chosen <= distance.min(axis=1) + 1e-3).all()


@pytest.mark.parametrize("bits", [1, 3, 8])
def test_weights_follow_the_stored_format(bits):
    index = np.arange(2**bits, dtype=np.uint8)
    expected = np.exp(2j * np.pi * (index / 2**bits)) / np.sqrt(2**bits)
    np.testing.assert_allclose(radio.to_weights(index, bits), expected, atol=1e-7)
    assert (radio.quantize(radio.to_radians(index, bits), bits) == index).all()


@given(seeds)
def test_channels_match_sums_over_paths_in_float64(seed):
    rng = np.random.default_rng(seed)
    receiver, transmitter = rng.normal(size=(5, 3)), rng.normal(size=(4, 3))
    gains, arrivals, departures = complex_normal(rng, 3), unit_vectors(rng, 3), unit_vectors(rng, 3)
    a_r, a_t = (
        np.exp(2j * np.pi * arrivals @ receiver.T),
        np.exp(2j * np.pi * departures @ transmitter.T),
    )
    link = sum(gain * np.outer(r, t.conj()) for gain, r, t in zip(gains, a_r, a_t, strict=True))
    np.testing.assert_allclose(
        radio.user_channel(receiver, gains, arrivals), gains @ a_r, atol=1e-4
    )
    computed = radio.link_matrix(receiver, transmitter, gains, arrivals, departures)
    np.testing.assert_allclose(computed, link, atol=1e-4)


def test_a_matched_beam_has_the_full_array_gain_under_vmap():
    responses = radio.array_response(
        radio.planar_positions(16), radio.direction(np.array([0.2, 1.0]))
    )
    gains = jax.vmap(radio.beam_gain)(responses / 4, responses[:, None])
    np.testing.assert_allclose(gains, 16, rtol=1e-5)


def test_dft_codebook_is_the_unitary_dft():
    expected = np.fft.ifft(np.eye(8), norm="ortho")
    np.testing.assert_allclose(radio.fixed_codebook("dft", 8, 8), expected, atol=1e-12)


def test_beamsteering_is_uniform_in_angle():
    beams = radio.fixed_codebook("beamsteering", 12, 6)
    from_axis = np.arccos(np.angle(beams[1:, 1] / beams[1:, 0]) / np.pi)
    np.testing.assert_allclose(np.diff(from_axis), np.pi / 12)


@pytest.mark.parametrize("name", ["dft", "beamsteering"])
def test_host_and_device_quantize_ties_alike(name):
    index = radio.quantize(getattr(radio, f"{name}_phases")(16, 16), 3)
    np.testing.assert_allclose(host_weights(index, 3), radio.fixed_codebook(name, 16, 16, 3))
