"""Potentials that move in time or react, and the work and heat of each cycle."""

from .ensemble import Ensemble
from .erasure import WorkFit, erasure, fit_work
from .fluctuations import Crooks, crooks
from .protocol import Protocol
from .result import ProtocolResult

__all__ = [
    "Crooks",
    "Ensemble",
    "Protocol",
    "ProtocolResult",
    "WorkFit",
    "crooks",
    "erasure",
    "fit_work",
]
