"""`agent=surrogate`: fit models of signal and interference power, and search on the fit."""

from jaxbeam.learners.surrogate.learner import Surrogate

__all__ = ["Surrogate"]
