"""The limits on a run's sizes and budget."""

from jaxbeam.errors import InputError, check_range
from jaxbeam.radio.phases import MAX_BITS

_MAX_COUNT = 2**31 - 1  # counters of steps are 32-bit, for TPUs


def check_settings(
    beams: int, bits: int, seeds: int, seed: int, probes: int | None, readings: int | None = None
) -> None:
    """Refuse sizes that no site could make sense of."""
    check_range("beams", beams, 1, 4096)
    check_range("bits", bits, 1, MAX_BITS)
    check_range("seeds", seeds, 1, _MAX_COUNT)
    check_range("seed", seed, 0, _MAX_COUNT - seeds)
    if probes is not None and readings is not None:
        raise InputError(f"probes={probes} and readings={readings} are two budgets: give one")
    if probes is not None:
        check_range("probes", probes, 1, _MAX_COUNT // beams)
    if readings is not None:
        check_range("readings", readings, 1, _MAX_COUNT)
