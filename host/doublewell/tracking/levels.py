"""Keeps a static potential and its added bath as they are in σ0 and kT, while the bench drifts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..contract.formats import SAMPLE
from ..control.device import Device, LoadedTables
from ..control.memories import load_tables, reachable_span
from ..forces.damping import HeldBath, static_noise
from ..settings.codes import decode_settings
from ..settings.settings import Settings
from ..tuning.force_table import table_positions
from ..tuning.observer.design import ObserverDesign

_TABLE_TOLERANCE = 1e-3
"""The change of either unit that is worth a new table, which takes much of a slow link."""
_FORCES = ("v1", "output_offset")
_PLACES = ("x0", "hysteresis")


class _Units(NamedTuple):
    """The volts that stand for 1 σ0."""

    force: float
    place: float

    def of(self, name: str) -> float:
        return self.force if name in _FORCES else self.place


def loaded_tables(device: Device, codes: Mapping[str, int]) -> LoadedTables | None:
    """Those in use, if this program loaded them. The device cannot tell its tables."""
    tables = device.tables
    in_use = tables and codes["table_enable"] and tables.bank == codes["table_bank"]
    return tables if in_use else None


class Levels:
    """Each level is scaled from the one that the user set, so that rounding does not add up."""

    def __init__(self) -> None:
        self._left: dict[str, int] = {}
        self._wanted: dict[str, float] = {}
        """In σ0."""
        self._tables_left: LoadedTables | None = None
        self._tables: tuple[LoadedTables, _Units] | None = None
        self._tables_units = _Units(1.0, 1.0)
        self._bath: tuple[object, HeldBath] = None, HeldBath()
        """With what it was left as."""

    def notice(self, device: Device, codes: Mapping[str, int], gain: float, sigma0: float) -> None:
        """Whatever has changed since `remember` was set by the user, for this `gain` and σ0."""
        settings, units = decode_settings(codes, device.identity), _Units(sigma0 / gain, sigma0)
        for name in (*_FORCES, *_PLACES):
            if codes[name] != self._left.get(name):
                self._wanted[name] = getattr(settings, name) / units.of(name)
        if device.tables is not self._tables_left:
            self._tables, self._tables_units = device.tables and (device.tables, units), units
        self.remember(device, codes)

    def remember(self, device: Device, codes: Mapping[str, int]) -> None:
        self._left = {name: codes[name] for name in (*_FORCES, *_PLACES)}
        self._tables_left = device.tables

    def rescale(
        self, device: Device, codes: Mapping[str, int], design: ObserverDesign
    ) -> tuple[dict[str, float], dict[str, int]]:
        """The changes and codes for `Device.apply`, on the plant of `design`."""
        known, settings = design.plant.calibration, decode_settings(codes, device.identity)
        units = _Units(known.sigma0 / known.gain, known.sigma0)
        changes = {name: size * units.of(name) for name, size in self._wanted.items() if size}
        extra = self._rescaled_bath(device, settings, design)
        stale = not np.allclose(units, self._tables_units, rtol=_TABLE_TOLERANCE, atol=0)
        if stale and loaded_tables(device, codes):
            extra |= self._rescaled_tables(device, settings, units)
        return changes, extra

    def _rescaled_tables(self, device: Device, settings: Settings, units: _Units) -> dict[str, int]:
        """They are put in the spare bank."""
        assert self._tables
        (first, made_for), self._tables_units = self._tables, units
        span = reachable_span(first.span * units.place / made_for.place, settings)
        x, knots = table_positions(span) / units.place, table_positions(first.span) / made_for.place
        volts = [np.interp(x, knots, table) * units.force / made_for.force for table in first.volts]
        most = settings.output_range * SAMPLE.decode(SAMPLE.highest)
        return load_tables(device, [np.clip(each, -most, most) for each in volts], span, settings)

    def _rescaled_bath(
        self, device: Device, settings: Settings, design: ObserverDesign
    ) -> dict[str, int]:
        if not (settings.enabled and (noise := static_noise(device))):
            return {}
        left, bath = self._bath
        if left != (noise, settings.damping):
            bath = HeldBath.of(device)
        noise = bath.noise_code(design, settings)
        self._bath = (noise, settings.damping), bath
        return {"bath_noise": noise, "bath_action": 1}
