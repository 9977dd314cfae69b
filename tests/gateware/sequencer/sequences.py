"""Random sequences, and what they should play."""

from doublewell.contract.formats import BLEND, SAMPLE
from doublewell.contract.memories import (
    PHASE_BITS,
    RATE,
    SEGMENT,
    SEGMENT_WORDS,
    SEQUENCE,
    segment_rate,
)
from doublewell.contract.reactions import EXTENSION, EXTENSIONS
from tests.gateware.integers import clamp
from tests.gateware.stimuli import any_code

CONTROLS = ["controls.threshold", "controls.amplitude", "controls.offset", "controls.share"]
TARGETS = {"x0": SAMPLE, "v1": SAMPLE, "output_offset": SAMPLE, "blend": BLEND}


def any_segment(rng, **fields):
    segment = {name: any_code(rng, number) for name, number in TARGETS.items()}
    segment |= {name: rng.getrandbits(1) for name in ("ramp", "mark", "trigger")}
    return segment | {"cycles": rng.choice([8, 8, 9, rng.randint(8, 30)])} | fields


def sequence_entries(segments, first=0):
    """A segment with any of an extension's fields is extended."""
    entries = []
    for number, segment in enumerate(segments, first):
        fields, more = (
            {name: value for name, value in segment.items() if name in layout.fields}
            for layout in (SEGMENT, EXTENSION)
        )
        bits = SEGMENT.pack(rate=segment_rate(segment["cycles"]), extended=bool(more), **fields)
        for region, packed, count in (
            (SEQUENCE, bits, SEGMENT_WORDS),
            (EXTENSIONS, EXTENSION.pack(**more), SEGMENT_WORDS * bool(more)),
        ):
            address = region.base + number * SEGMENT_WORDS % region.words
            entries += [(address + k, packed >> 32 * k & 0xFFFFFFFF) for k in range(count)]
    return entries


def controls_of(values):
    x0, *others = (values[name] for name in TARGETS)
    return (x0 << 8, *others)


def played(origin, segments):
    """The controls on each cycle. A ramp starts at its origin and ends on its target."""
    rows = []
    for segment in segments:
        for cycle in range(segment["cycles"]):
            step, slow = RATE.unpack(segment_rate(segment["cycles"])).values()
            progress = min(cycle * step >> PHASE_BITS[slow] - 16, 2**16)
            progress = progress if segment["ramp"] else 2**16
            rise = {name: (segment[name] - origin[name]) * progress for name in TARGETS}
            rows.append(controls_of({n: origin[n] + (rise[n] + 2**15 >> 16) for n in TARGETS}))
        origin = segment
    return rows


METERED = ("threshold", "amplitude", "offset", "share")


def energy(x, well, threshold, v1, offset, share):
    """U = −V1·|x − x0| − offset·x in 16-bit steps. The comparator's `well` gives the sign."""
    x = clamp(x, 17)
    return -v1 * (2 * well - 1) * (x - threshold) - offset * x
