"""The ideal twin: a Langevin oscillator under perfect feedback, as theory to set beside a run."""

from .simulation import simulate

__all__ = ["simulate"]
