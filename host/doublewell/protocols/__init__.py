"""Potentials that move in time or react, and the work and heat of each cycle."""

from .crooks import Crooks, crooks
from .erasure import WorkFit, erasure, fit_work
from .learning.families import PiecewiseLinear, either_way
from .learning.losses import erasure_loss, failure_rate, final_energy, mean_work
from .learning.optimize import optimize
from .learning.optimum import Optimum
from .learning.tasks import erasure_family, translation_family
from .protocol import Protocol
from .results.ensemble import Ensemble
from .results.result import ProtocolResult

__all__ = [
    "Crooks",
    "Ensemble",
    "Optimum",
    "PiecewiseLinear",
    "Protocol",
    "ProtocolResult",
    "WorkFit",
    "crooks",
    "either_way",
    "erasure",
    "erasure_family",
    "erasure_loss",
    "failure_rate",
    "final_energy",
    "fit_work",
    "mean_work",
    "optimize",
    "translation_family",
]
