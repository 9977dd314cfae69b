"""Drivers for converters. Each turns pins into signed samples, with 0 at mid-scale."""
