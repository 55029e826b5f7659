"""A state that begins with models fitted elsewhere, as to a log."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Complex, Int, UInt8

from jaxbeam.learners.surrogate.bursts import Activity, Pauses
from jaxbeam.learners.surrogate.interference import resized
from jaxbeam.learners.surrogate.learner import YOUTH, SurrogateState
from jaxbeam.learners.surrogate.probing import explore
from jaxbeam.learners.surrogate.roster import DIFFUSE
from jaxbeam.learners.surrogate.scheduled import Scheduled
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import NOBODY
from jaxbeam.search.algebra import gaussian, power
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import weights_of

_SPREAD = 3.0  # of the first settings


class Knowledge(NamedTuple):
    """In units of the noise."""

    beams: UInt8[ArrayLike, "N M"]
    users: Int[ArrayLike, " U"]
    factors: Complex[ArrayLike, "U M r"]
    interference: Complex[ArrayLike, "M k"]
    table: Complex[ArrayLike, "M L"] | None
    activity: Activity


def informed(state: SurrogateState, known: Knowledge) -> SurrogateState:
    """The users' models fill their logs with predictions, until real readings take their place.

    The interference is only where its fit starts: every muted reading corrects it, and predicted
    ones would hold it back.
    """
    key, user_key, column_key, setting_key = jax.random.split(state.key, 4)
    state = state if known.table is None else state.calibrated(jnp.asarray(known.table))
    front, model = state.front, state.interference
    assert isinstance(front, Scheduled)
    roster, table = front.roster, model.shifters.table

    matches = (roster.users[:, None] == jnp.asarray(known.users)) & (
        roster.users[:, None] != NOBODY
    )
    found = matches.any(axis=1)
    factors = jnp.asarray(known.factors)[matches.argmax(axis=1)]
    roster = roster.replace(factors=jnp.where(found[:, None, None], factors, roster.factors))
    phases, strengths = (
        random_phases(user_key, roster.phases.shape, state.setup.bits),
        roster.strengths,
    )
    gains = jax.vmap(power)(weights_of(table, phases), roster.factors)
    roster = roster.replace(
        counts=jnp.where(found, phases.shape[1], 0),
        phases=phases,
        powers=1 + gains + DIFFUSE * strengths[:, None],
        doubts=roster.doubts * strengths[:, None],
    )

    factor = resized(known.interference, model.factor.shape[1])
    factor += 0.01 * gaussian(column_key, factor.shape)
    users, shares = front.replace(roster=roster).audience
    objective = Objective(table, users, shares, factor, jnp.float32(0))
    settings = explore(setting_key, roster.factors[:1], len(front.settings), _SPREAD, objective)[0]
    # A log without a source may only lack muted readings, and a fit grows slowly from silence.
    factor = jnp.where(jnp.any(jnp.asarray(known.interference)), factor, model.factor)
    return state.replace(
        key=key,
        age=jnp.int32(2 * YOUTH),
        interference=model.replace(factor=factor),
        beams=jnp.asarray(known.beams),
        front=front.replace(roster=roster, settings=settings, pauses=Pauses.start(known.activity)),
    )
