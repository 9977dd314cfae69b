"""Keeps a static potential's force as it is in σ0, while the gain drifts."""

from collections.abc import Mapping

import numpy as np

from ..contract.formats import SAMPLE
from ..control.device import Device, LoadedTables
from ..control.memories import load_tables
from ..settings.codes import decode_settings

_TABLE_TOLERANCE = 1e-3
"""The change of the gain that is worth a new table, which takes much of a slow link."""
_LEVELS = ("v1", "output_offset")


def loaded_tables(device: Device, codes: Mapping[str, int]) -> LoadedTables | None:
    """Those in use, if this program loaded them. The device cannot tell its tables."""
    tables = device.tables
    in_use = tables and codes["table_enable"] and tables.bank == codes["table_bank"]
    return tables if in_use else None


class Levels:
    """Each level is scaled from the one that the user set, so that rounding does not add up."""

    def __init__(self) -> None:
        self._left: dict[str, int] = {}
        self._forces: dict[str, float] = {}
        """Each level's code, times the gain for which it was set."""
        self._tables_left: LoadedTables | None = None
        self._tables: tuple[LoadedTables, float] | None = None
        self._tables_gain = 0.0

    def notice(self, device: Device, codes: Mapping[str, int], gain: float) -> None:
        """Whatever has changed since `remember` was set by the user, for this `gain`."""
        for name in _LEVELS:
            if codes[name] != self._left.get(name):
                self._forces[name] = codes[name] * gain
        if device.tables is not self._tables_left:
            self._tables, self._tables_gain = device.tables and (device.tables, gain), gain
        self.remember(device, codes)

    def remember(self, device: Device, codes: Mapping[str, int]) -> None:
        self._left = {name: codes[name] for name in _LEVELS}
        self._tables_left = device.tables

    def rescale(
        self, device: Device, codes: Mapping[str, int], gain: float
    ) -> tuple[dict[str, float], dict[str, int]]:
        """The changes and codes for `Device.apply`. A new table is put in the spare bank."""
        settings = decode_settings(codes, device.identity)
        changes = {
            name: force / gain * SAMPLE.step * settings.output_range
            for name, force in self._forces.items()
            if force
        }
        stale = abs(gain - self._tables_gain) > _TABLE_TOLERANCE * abs(gain)
        if not (stale and self._tables and loaded_tables(device, codes)):
            return changes, {}
        (first, made_for), self._tables_gain = self._tables, gain
        most = settings.output_range * SAMPLE.decode(SAMPLE.highest)
        volts = [np.clip(table * made_for / gain, -most, most) for table in first.volts]
        return changes, load_tables(device, volts, first.span, settings)
