"""Redraws the results of Dago, Pereda, Ciliberto and Bellon (2022) from the compiled gateware."""

from .making import FIGURES, Drawn, reproduce

__all__ = ["FIGURES", "Drawn", "reproduce"]
