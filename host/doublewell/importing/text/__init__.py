"""Columns of numbers in text, as scopes, instruments and spreadsheets save them."""

from .reader import read_text

__all__ = ["read_text"]
