"""Fills the tables and the sequence, from volts."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contract.features import Feature
from ..contract.formats import BLEND, OPERAND, SAMPLE, TABLE_SCALE, WORD
from ..contract.frames import SEGMENT_NUMBER
from ..contract.memories import (
    MIN_SEGMENT_CYCLES,
    SEGMENT,
    SEGMENT_WORDS,
    SEQUENCE,
    TABLE_INTERVAL,
    TABLE_INTERVALS,
    TABLES,
    segment_rate,
)
from ..contract.reactions import (
    DAMPING_WEIGHT,
    EXTENDED_SEGMENTS,
    EXTENSION,
    EXTENSIONS,
    NOISE_RMS,
    Condition,
)
from ..contract.registers import LOOP, STATUS, Action, Trigger
from ..settings.codes import check_output, reachable
from ..settings.identity import Identity, require
from ..settings.settings import Settings
from ..support.arrays import Array
from ..support.errors import SettingError
from ..support.units import checked
from .device import Device, LoadedTables

MOST_TABLE_POINTS = 1_000_000
LONGEST_SEGMENT_CYCLES = 1 << 34


def reachable_span(span: float, settings: Settings) -> float:
    """The nearest span in V that is no smaller."""
    full_scale = settings.input_range
    least = full_scale / TABLE_SCALE.decode(TABLE_SCALE.highest)
    scale = full_scale / reachable("span", span, least, 2 * full_scale, "V")
    return full_scale / TABLE_SCALE.decode(math.floor(scale / TABLE_SCALE.step + 1e-9))


def table_points(output: ArrayLike, span: float, settings: Settings) -> Array:
    """Volts at evenly spaced x within ±span, as the device's points within the reachable span."""
    volts = _voltages(output)
    if not np.isfinite(volts).all():
        raise SettingError(f"point {np.argmin(np.isfinite(volts))} of the table is not finite")
    for worst in (np.argmin(volts), np.argmax(volts)):
        check_output(f"point {worst} of the table", volts[worst], settings)
    actual = reachable_span(span, settings)
    places = np.linspace(-actual, actual, TABLE_INTERVALS + 1)
    return np.interp(places, np.linspace(-span, span, len(volts)), volts)


def _voltages(output: Any) -> Array:
    # The size is looked at first: a lazy sequence may stand for more than memory holds.
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if 2 <= len(output) <= MOST_TABLE_POINTS and all(map(np.isscalar, output)):
            values = np.asarray(output)
            if values.dtype.kind in "iuf":
                return values.astype(float)
    raise SettingError(f"a table is a list of 2 to {MOST_TABLE_POINTS:,} voltages")


def load_tables(
    device: Device, tables: Sequence[Array], span: float, settings: Settings
) -> dict[str, int]:
    """Fill the spare bank with one table or two. Returns the codes that put it in use."""
    words = []
    for volts in (tables[0], tables[-1]):
        codes = np.round(volts / settings.output_range / SAMPLE.step).astype(int).tolist()
        words += [TABLE_INTERVAL.pack(left=a, right=b) for a, b in pairwise(codes)]
    device.link.load(TABLES.base, words)
    bank = 1 - device.link.read(LOOP)["table_bank"]
    device.tables = LoadedTables(list(tables), reachable_span(span, settings), bank)
    return {
        "table_enable": 1,
        "table_bank": bank,
        "table_scale": TABLE_SCALE.encode(settings.input_range / reachable_span(span, settings)),
    }


@dataclass(frozen=True, kw_only=True)
class Extension:
    """As the contract's EXTENSION, in V. `damping` is in V per V·ω0, and `noise` is the rms."""

    hysteresis: float = 0.0
    damping: float = 0.0
    noise: float = 0.0
    ghost: Mapping[str, int] = field(default_factory=dict)
    """The codes of `coupling` and `ghost_noise`, whose scales are the environment's program's."""
    level: float = 0.0
    condition: Condition = Condition.NONE
    inverted: bool = False
    until: bool = False
    skip: int = 0


@dataclass(frozen=True, kw_only=True)
class Segment:
    """The values to reach, in V, in so many clock cycles."""

    cycles: int
    x0: float = 0.0
    v1: float = 0.0
    output_offset: float = 0.0
    blend: float = 0.0
    ramp: bool = True
    mark: bool = False
    trigger: bool = False
    extension: Extension | None = None


def sequence_words(segments: Sequence[Segment], settings: Settings) -> list[int]:
    """The sequence's memory. Refuses a segment that the device cannot play."""
    words = []
    for number, segment in enumerate(segments):
        if not MIN_SEGMENT_CYCLES <= segment.cycles <= LONGEST_SEGMENT_CYCLES:
            raise SettingError(
                f"segment {number} lasts {segment.cycles} clock cycles, and must last from "
                f"{MIN_SEGMENT_CYCLES} to {LONGEST_SEGMENT_CYCLES}"
            )
        if not abs(segment.x0) < settings.input_range * (1 - SAMPLE.step):
            raise SettingError(
                f"segment {number} has x0 at {segment.x0:.4g} V, "
                f"and the input's range is ±{settings.input_range:g} V"
            )
        for sign in (1, -1):
            check_output(f"segment {number}", segment.output_offset + sign * segment.v1, settings)
        if not 0 <= segment.blend <= 1:
            raise SettingError(f"segment {number} has a blend of {segment.blend:g}, not of 0 to 1")
        bits = SEGMENT.pack(
            x0=SAMPLE.encode(segment.x0 / settings.input_range),
            v1=SAMPLE.encode(segment.v1 / settings.output_range),
            output_offset=SAMPLE.encode(segment.output_offset / settings.output_range),
            blend=BLEND.encode(min(segment.blend, 1 - BLEND.step)),
            rate=segment_rate(segment.cycles),
            ramp=segment.ramp,
            mark=segment.mark,
            trigger=segment.trigger,
            extended=segment.extension is not None,
        )
        words += _words(bits)
    return words


def _words(bits: int) -> list[int]:
    return [WORD.from_bits(bits >> WORD.width * i) for i in range(SEGMENT_WORDS)]


def bath_codes(damping: float, noise: float, settings: Settings) -> dict[str, int]:
    """`damping` and `noise` as for an `Extension`."""
    weight = damping * settings.input_range / settings.output_range
    most = DAMPING_WEIGHT.decode(DAMPING_WEIGHT.highest)
    if abs(weight) > most:
        raise SettingError(
            f"the actuator is too weak for this damping: it can add {most / abs(weight):.2g} of it"
        )
    scale = checked(
        "the random force", noise / NOISE_RMS / settings.output_range, 0, 1 - SAMPLE.step
    )
    return {"damping": DAMPING_WEIGHT.encode(weight), "noise": SAMPLE.encode(scale)}


def extension_words(segments: Sequence[Segment], settings: Settings) -> list[int]:
    """The extensions' memory, as far as it is used. Refuses a sequence that might never end."""
    entries: dict[int, int] = {}
    for number, segment in enumerate(segments):
        if (more := segment.extension) is None:
            continue
        if not 0 <= more.skip <= max(len(segments) - 2 - number, 0):
            raise SettingError(f"segment {number} leads past the sequence's end")
        back = more.condition is Condition.CLOSES and number < len(segments) - 1
        bits = EXTENSION.pack(
            hysteresis=SAMPLE.encode(more.hysteresis / settings.input_range),
            level=OPERAND.encode(more.level / settings.input_range),
            condition=more.condition,
            inverted=more.inverted,
            until=more.until,
            skip=SEGMENT_NUMBER.from_bits(-1 - number) if back else more.skip,
            **bath_codes(more.damping, more.noise, settings),
            **more.ghost,
        )
        if entries.setdefault(number % EXTENDED_SEGMENTS, bits) != bits:
            raise SettingError(f"only {EXTENDED_SEGMENTS} consecutive segments can be extended")
    return [word for n in range(max(entries, default=-1) + 1) for word in _words(entries.get(n, 0))]


def check_fits(identity: Identity, words: list[int], extensions: list[int]) -> None:
    checked("the number of segments", len(words) // SEGMENT_WORDS, 1, identity.sequence_segments)
    if extensions:
        require(identity, Feature.REACTIONS)


class SequenceMemory:
    """Loads sequence after sequence, and sends only what differs from the last.

    Nothing else may load one meanwhile.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._loaded: dict[int, list[int]] = {SEQUENCE.base: [], EXTENSIONS.base: []}

    def load(
        self, words: list[int], extensions: list[int], *, repeats: int, trigger: Trigger
    ) -> dict[str, int]:
        """Stop any sequence, and load this one. Returns the codes that start it."""
        link = self._device.link
        check_fits(self._device.identity, words, extensions)
        if link.read(STATUS)["sequence_busy"]:
            link.write({"action": Action.ABORT_SEQUENCE})
        for base, new in ((SEQUENCE.base, words), (EXTENSIONS.base, extensions)):
            old = self._loaded[base]
            if changed := [n for n, word in enumerate(new) if old[n : n + 1] != [word]]:
                first, last = (n - n % SEGMENT_WORDS for n in (changed[0], changed[-1]))
                link.load(base + first, new[first : last + SEGMENT_WORDS])
            self._loaded[base] = new
        return {
            "sequence_last": len(words) // SEGMENT_WORDS - 1,
            "sequence_repeats": repeats,
            "sequence_trigger": trigger,
            "action": Action.START_SEQUENCE,
        }


def load_sequence(
    device: Device, words: list[int], *, repeats: int, trigger: Trigger = Trigger.NONE
) -> dict[str, int]:
    """Stop any sequence, and load this one. Returns the codes that start it."""
    return SequenceMemory(device).load(words, [], repeats=repeats, trigger=trigger)
