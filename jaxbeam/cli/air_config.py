"""The `measure` and `air` groups, shared by the commands that train or score."""

from jaxbeam.air.settings import Air, Exact, Sampled
from jaxbeam.cli.schemas import register

register(Exact, "exact", group="measure")
register(Sampled, "sampled", group="measure")
register(Air, "air", group="air")
