"""LabVIEW's TDMS files, through npTDMS."""

import logging
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..support.extras import require_extra
from .arrays import Named, check_count, damage_explained, warn_cut_off
from .labels import seconds_per, stated_rate, written_unit
from .sheet import check_size

_History = dict[str, list[tuple[int, Any]]]
"""By a property's name, each value that it takes, and from which sample on."""


def read_tdms(source: Path, limit: int) -> list[Named]:
    """One array for each channel, scaled, with its unit and its own sample interval."""
    require_extra("formats", "nptdms")
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    level = log_manager.log_level
    log_manager.set_level(logging.CRITICAL)  # What matters of its log is told below.
    try:
        with damage_explained(source), TdmsFile.open(source) as file:
            channels = [channel for group in file.groups() for channel in group.channels()]
            check_count(source, len(channels))
            check_size(source, sum(map(len, channels)), limit)
            if file.file_status.incomplete_final_segment:
                warn_cut_off(source)
            histories = _histories(source)
            return [each for c in channels for each in _arrays(c, histories[c.path])]
    finally:
        log_manager.set_level(level)


def _arrays(channel: Any, history: _History) -> list[Named]:
    """Its samples, and its sample interval if it has one throughout."""
    name, known = f"{channel.group_name}.{channel.name}", channel.properties
    samples = Named(name, channel[:], written_unit(str(known.get("unit_string", ""))))
    for key, changes in history.items():
        if len(changes) > 1 and key.startswith(("unit_string", "NI_Scale[")):
            flaw = f"changes its {key} after {changes[1][0]:,} samples: save each run on its own"
            return [samples._replace(flaw=flaw)]
    unit = str(known.get("wf_xunit_string", ""))
    # LabVIEW writes an interval of 1 s when it knows none.
    unit = "" if seconds_per(unit) == 1 else unit
    steps = history["wf_increment"]
    if len(steps) > 1:
        rates = tuple((start, stated_rate("dt", float(step), unit)) for start, step in steps)
        return [samples._replace(rates=rates)]
    return [samples, *(Named(f"{name}.dt", np.array(step), unit) for _, step in steps)]


def _histories(source: Path) -> dict[str, _History]:
    """By a channel's path. A run that is appended may set new values, and npTDMS keeps the last."""
    from nptdms.reader import TdmsReader

    histories: dict[str, _History] = defaultdict(lambda: defaultdict(list))
    counts: dict[str, int] = {}

    class Reader(TdmsReader):
        def _update_object_metadata(self, segment: Any, *rest: Any) -> None:
            counts.update((path, each.num_values) for path, each in self.object_metadata.items())
            super()._update_object_metadata(segment, *rest)

        def _update_object_properties(self, properties: Any, *rest: Any) -> None:
            for path, pairs in (properties or {}).items():
                start = counts.get(path, 0)
                for key, value in pairs:
                    if key.startswith(("wf_increment", "unit_string", "NI_Scale[")):
                        _note(histories[path][key], start, value)

    with closing(Reader(source)) as reader:
        reader.read_metadata()
    return histories


def _note(changes: list[tuple[int, Any]], start: int, value: Any) -> None:
    if changes and changes[-1][0] == start:  # No sample had the value before.
        changes.pop()
    if not changes or changes[-1][1] != value:
        changes.append((start if changes else 0, value))
