"""Potentials that move in time or react, and the work and heat of each cycle."""

from .crooks import Crooks, crooks
from .erasure import WorkFit, erasure, fit_work
from .protocol import Protocol
from .results.ensemble import Ensemble
from .results.result import ProtocolResult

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
