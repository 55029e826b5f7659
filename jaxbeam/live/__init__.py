"""A radio in the loop: one BS learns from real readings, with no simulator. See docs/radio.md."""

from jaxbeam.live.station import Request, Station

__all__ = ["Request", "Station"]
