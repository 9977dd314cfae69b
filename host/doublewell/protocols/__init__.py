"""Potentials that move in time, and the work and heat of each cycle."""

from .erasure import WorkFit, erasure, fit_work
from .protocol import Protocol
from .result import ProtocolResult

__all__ = ["Protocol", "ProtocolResult", "WorkFit", "erasure", "fit_work"]
