"""The protocol's reference, from the contract."""

import enum

from doublewell.contract import (
    capture,
    environment,
    features,
    frames,
    innovation,
    instants,
    memories,
    reactions,
    registers,
    timing,
)
from doublewell.contract.formats import MANTISSA, SHIFT, Layout

from .markdown import document, prose, table


def page() -> str:
    parts = [
        *_scope(),
        *_frames(),
        *_stream(),
        *_fast(),
        *_features(),
        *_registers(),
        *_memories(),
        *_correlator(),
        *_environment(),
    ]
    return document(
        f"Wire protocol, version {frames.PROTOCOL_VERSION}", "`doublewell.contract`", parts
    )


def _layout(layout: Layout) -> str:
    rows = ((name, layout.offsets[name], number) for name, number in layout.fields.items())
    return table(("Field", "First bit", "Format"), rows)


def _values(kind: type[enum.IntEnum] | type[enum.IntFlag]) -> str:
    return f"`{kind.__name__}`: " + ", ".join(f"{each.name} = {each.value}" for each in kind) + "."


def _scope() -> list[str]:
    sections = ", ".join(section.title for section in registers.PUBLIC_SECTIONS)
    rows = [
        ("Frames, and the stream's SAMPLES", "Public"),
        (f"The registers under {sections}", "Public"),
        ("All other registers, such as the observer's weights", "Of this map"),
        ("Tables, segments and the two programs", "Of this map"),
        ("Marks, events, reports, instants and captures", "Of this map"),
    ]
    return [
        prose("""
Host and bitstream go together. `connect` refuses a bitstream whose register map is not its own,
and says to flash again. `doublewell off` and `doublewell info` use only the public parts, so they
work on any map.
"""),
        table(("Part", "Status"), rows),
        prose(f"""
A public part keeps its addresses and meanings for as long as the protocol keeps its version. The
others may change with the map: before your own program uses one, check that `map_hash` is
`0x{registers.map_hash(features.ALL_FEATURES):08x}`, as it is with every feature.
"""),
    ]


def _frames() -> list[str]:
    hello = frames.command(frames.Kind.HELLO, 0, [(0, len(registers.IDENTITY))])
    fields = [
        ("sync", len(frames.SYNC), f"`{frames.SYNC.hex(' ')}`"),
        ("kind", 1, "below"),
        ("tag", 1, "chosen by the host, and echoed in the answer"),
        ("length", 2, f"of the payload, {frames.MAX_PAYLOAD} at most"),
        ("payload", "length", "a command's is a list of entries: a 16-bit address, a 32-bit word"),
        ("check", frames.CHECK.size, "zlib's CRC-32 of kind, tag, length and payload"),
    ]
    kinds = ((kind.name, f"0x{kind:02x}", text) for kind, text in frames.KIND_MEANINGS.items())
    return [
        "## Frames",
        prose(f"""
The link is a stream of bytes: a UART (8N1, no flow control, at one of
{", ".join(map(str, frames.BAUD_RATES))} baud), ssh, or the emulator. Numbers are little-endian.
"""),
        table(("Field", "Bytes", ""), fields),
        table(("Kind", "Code", "Meaning"), kinds),
        prose(f"""
Send one command at a time, with a new tag, and wait for its answer. A frame that fails its check
is ignored. If no answer comes, send {frames.MAX_PAYLOAD + frames.OVERHEAD} zero bytes, which end
any frame that the device is still collecting, and then the same frame: a WRITE with the tag of
the frame before it is answered but not done again. A board's UART takes up whichever of the
rates above {frames.BAUD_ZEROS} zero bytes in a row arrive at, and `link_rate` follows it.

Start with `{hello.hex(" ")}`, a HELLO that reads the identity, and write nothing unless the magic
and the version are right.
"""),
    ]


def _stream() -> list[str]:
    per_second = (
        max(frames.BAUD_RATES) // 10 * frames.SAMPLES_PER_FRAME // frames.SAMPLE_FRAME_BYTES
    )
    return [
        "## Stream",
        prose(f"""
A SAMPLES payload is {frames.SAMPLES_PER_FRAME} samples and a trailer, each a word of
{frames.STREAM_WORD_BYTES} bytes, so {max(frames.BAUD_RATES) / 1e6:g} Mbaud carries {per_second:,}
samples/s. A format such as `s20.18` is a signed code of 20 bits over 2¹⁸, in units of the
converter's full scale.
"""),
        _layout(frames.STREAM_SAMPLE),
        _layout(frames.STREAM_TRAILER),
        prose(f"""
The trailer's index counts the frame's first sample from RESTART_STREAM, modulo 2³². When the link
is behind, whole frames are dropped and the index jumps. {_values(frames.Fault)}

Each channel is decimated by R, from {frames.MIN_DECIMATION} to {frames.MAX_DECIMATION}, under
{frames.DECIMATOR_ORDER} boxcars of R samples, so its response is (sin(πf/rate) /
(R·sin(πf/(R·rate))))³: −0.03 dB at rate/40, −0.43 dB at rate/10 and −11.8 dB at rate/2. What
folds onto rate/40 is 95 dB down, and onto rate/10, 57 dB. Multiply a value by 2^shift/R³ to undo
the gain. x is the sample less the input offset, unfiltered. v is the difference of consecutive
ADC samples, or else the observer's velocity in units of 2π·`note_f0`. The output is the word that
the DAC last took. While `correct_signals` is in force, x is corrected, and the output is that
word's force.

A MARK payload is {frames.MARK_WORDS} words that hold these fields. `phase` counts ADC samples
since sample `index` − 1 left the decimator. The works are running sums, modulo their width. A mark
is sent `meter_delay` + {reactions.NEWS_LATENCY + 1} cycles late, so that its x and v are the
observer's estimates for its own time, and not predictions.
"""),
        _layout(frames.STREAM_MARK),
        prose(f"""
`met` says whether the segment's condition held. An EVENT payload is
{reactions.EVENT_WORDS} words. Time is cut into slots of {reactions.EVENT_SLOT} cycles from the rise
of `trigger`. The works, x and v are those at the slot's end, and come as late as a
mark's. A switch acts {-reactions.SWITCH_LANDING} cycles before its phase within
the slot, and a reaction {reactions.REACTION_LANDING} after it.
"""),
        _layout(reactions.STREAM_EVENT),
    ]


def _fast() -> list[str]:
    return [
        "## Single instants",
        prose("""
If `instants_action` is 1 in the frame that restarts the stream, each sample of that stream is
taken at one ADC sample, drawn evenly from its R, with no filter. x and v are the observer's states.
"""),
        _layout(instants.INSTANT),
        "## Capture",
        prose(f"""
From ARM, the device writes samples round {capture.CAPTURE_PLACES} places, from 0 on, of which
the memory keeps the last `capture_samples`.
Each is the sum of R ADC samples over 2^shift. It stops `capture_after` samples after the first
trigger that has `capture_before` samples before it. SEND then gives a CAPTURE frame for each block
of {capture.SAMPLES_PER_BLOCK} places that is asked for, whenever the stream leaves the link free.
A block may be asked for again. Each place is a word of {capture.CAPTURE_WORD_BYTES} bytes:
"""),
        _layout(capture.CAPTURE_WORD),
        *map(_values, (capture.CaptureAction, capture.CaptureTrigger, capture.CaptureState)),
    ]


def _features() -> list[str]:
    rows = (
        (each.name, each.bit_length() - 1, text) for each, text in features.FEATURE_MEANINGS.items()
    )
    return [
        "## Features",
        prose("""
The register `features` has a bit for each optional block that the bitstream was built with. A bit
keeps its meaning in every map.

`map_hash` is a CRC-32 of the registers that the bitstream has, of its memories, and of the fields
of their words and of its frames.
"""),
        table(("Feature", "Bit", "Gives"), rows),
    ]


def _registers() -> list[str]:
    parts = [
        "## Registers",
        prose(f"""
A register is the low bits of its word. A `scaled` one holds a mantissa `{MANTISSA}` with a shift
of {SHIFT.width} bits above it, and stands for the mantissa × its range / 2^shift. A tick is
{timing.TICK} cycles. All are 0 after a reset, unless a default is given.
"""),
        *map(_values, (registers.Source, registers.Trigger, registers.Action)),
    ]
    for section in registers.SECTIONS:
        rows = (
            (
                f"0x{each.address:02x}",
                f"`{each.name}`",
                each.format,
                each.meaning + (f" Default {each.default}." if each.default else ""),
            )
            for each in section.values()
        )
        parts.append(f"### {section.title}" + ("" if section.writable else " (read only)"))
        if section in registers.PUBLIC_SECTIONS:
            parts.append("Public.")
        if section.feature:
            parts.append(f"With the feature {section.feature.name}.")
        parts.append(table(("Address", "Name", "Format", "Meaning"), rows))
    return parts


def _memories() -> list[str]:
    regions = (memories.TABLES, memories.BLEND_ENERGY, memories.SEQUENCE, reactions.EXTENSIONS)
    rows = ((f"0x{each.base:04x}", each.words, each.meaning) for each in regions)
    return [
        "## Memories",
        "WRITE fills them. They cannot be read back.",
        table(("Address", "Words", "Holds"), rows),
        f"A table has {memories.TABLE_INTERVALS} intervals. Each word has the output at both ends:",
        _layout(memories.TABLE_INTERVAL),
        prose(f"""
A segment is {memories.SEGMENT_WORDS} words, and the memory holds `sequence_segments`. The top bit
of its `rate` is `slow`, and the rest is `step`. It lasts 1 + ⌈2^{memories.PHASE_BITS[0]} / step⌉
cycles, or 1 + ⌈2^{memories.PHASE_BITS[1]} / step⌉ if it is `slow`,
which must be {memories.MIN_SEGMENT_CYCLES} or more, and reaches its values by a ramp, or
else at once.
"""),
        _layout(memories.SEGMENT),
        prose(f"""
With REACTIONS, an `extended` segment has the fields below too; the others keep the first five as
they are. `hysteresis` is added to the register. If the `condition` holds at the segment's end,
`skip` segments are left out, and with `until` it ends as soon as that holds. A skip takes no
time. SWITCHED looks back to the last condition, the rise of `trigger` or
the start of this wait. {_values(reactions.Condition)}
"""),
        _layout(reactions.EXTENSION),
    ]


def _correlator() -> list[str]:
    return [
        "## The correlator's program",
        prose(f"""
WRITE puts its {innovation.PROGRAM_STEPS} steps at 0x{innovation.PROGRAM.base:04x}. They run once in
each window of the observer's blocks, one a cycle. Each multiplies `first`, a place in a ring of
{innovation.RING_WORDS} words or else an `Input`, by `second`, a place in the ring if `paired` and
else a weight. ADD adds the product to an accumulator. STORE does too, and then moves the
accumulator's whole steps to the place `target`. SUM adds the product of the codes to the sum
`target`, modulo 2^{innovation.SUM.width}. What a step writes can be read
{innovation.STORE_LATENCY} steps later, and is one place further on in the next window.
"""),
        _layout(innovation.STEP),
        *map(_values, (innovation.Operation, innovation.Input)),
    ]


def _environment() -> list[str]:
    kinds = (environment.Store, environment.Input, environment.Start, environment.Result)
    return [
        "## The environment's program",
        prose(f"""
WRITE puts its {environment.STEPS} steps, of {environment.STEP_WORDS} words each with the low one
first, at 0x{environment.ENVIRONMENT_PROGRAM.base:04x}, in the bank that is not in use. They run one
a cycle from the start of each window, which lasts {environment.SHORTEST_WINDOW} cycles or more.
Each multiplies the factor at `place` of its `store` by `weight` (`{environment.WEIGHT}`). If it is
`paired`, the weight's mantissa is the state that it numbers. The product is added to the total so
far, to zero or to the state `target`, as `start` says. By `result`, that total then goes into
`target`: saturated, or modulo its width, or less its whole steps of the DAC, which are emitted.
With `to_ring` it goes to `ring_place` too, and is one place further on in each later window.
"""),
        prose(f"""
There are {environment.STATES} states of the format `{environment.STATE}`, whose top 18 bits are a
factor. A state can be read {environment.STATE_LATENCY} steps after it is stored, and the ring
{environment.RING_LATENCY}. A REPORT payload has the top {environment.REPORTED.width} bits of each
of the first {environment.REPORTED_STATES} states.
"""),
        _layout(environment.ENVIRONMENT_STEP),
        *map(_values, kinds),
    ]
