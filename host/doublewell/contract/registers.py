"""The register map. A host works only with a bitstream of the same map."""

import enum
import zlib

from .capture import CAPTURE, CAPTURE_STATUS, CAPTURE_WORD
from .corrections import CORRECTIONS, MODES
from .environment import ENVIRONMENT, ENVIRONMENT_PROGRAM, ENVIRONMENT_STATUS, ENVIRONMENT_STEP
from .features import Feature
from .formats import (
    BIT,
    BLEND,
    CENTERED,
    FILTER_GAIN,
    MAGNITUDE,
    MODEL_GAIN,
    OBSERVER_GAIN,
    OPERAND,
    POSITION,
    SAMPLE,
    TABLE_SCALE,
    WORD,
    Fixed,
)
from .frames import EPOCH, FAULTS, SEGMENT_NUMBER, STREAM_MARK
from .innovation import CORRELATOR, PROGRAM, STEP, SUMS_HIGH, SUMS_LOW
from .instants import INSTANT, INSTANTS
from .memories import BLEND_ENERGY, RATE, SEGMENT, SEQUENCE, TABLE_INTERVAL, TABLES
from .reactions import (
    EVENT_STATUS,
    EXTENSION,
    EXTENSIONS,
    METER,
    REACTION_STATUS,
    REACTIONS,
    STREAM_EVENT,
)
from .section import LoopSection, Section

MAGIC = int.from_bytes(b"DWEL", "little")
BOARD_NAME_WORDS = 4
EMULATOR_BOARD = "emulator"
EMULATOR_BITS = 14
MICROVOLTS = 1_000_000
FULL_SCALE = 1 << MAGNITUDE.fraction


class Source(enum.IntEnum):
    """What the comparator and the table are fed."""

    ADC = 0
    FILTER = 1
    OBSERVER = 2


class Trigger(enum.IntEnum):
    """Which cycles of a sequence wait for a rising edge on the trigger pin."""

    NONE = 0
    FIRST = 1
    EACH = 2


class Action(enum.IntFlag):
    CLEAR_FAULTS = 1
    REARM = 2
    START_SEQUENCE = 4
    ABORT_SEQUENCE = 8
    RESTART_STREAM = 16
    RESTART_MODEL = 32
    SNAPSHOT_TRUTH = 64


IDENTITY = Section(
    "Identity",
    0x00,
    writable=False,
    magic=(WORD, "The bytes DWEL. This and the version stay here in every version."),
    protocol=(Fixed(16), "The protocol's version."),
    build_id=(WORD, "Tells one bitstream from another."),
    clock=(WORD, "Hz."),
    sample_period=(Fixed(16), "Cycles per ADC sample."),
    adc_bits=(Fixed(5), "The ADC's width."),
    dac_bits=(Fixed(5), "The DAC's width."),
    link_rate=(WORD, "Bytes per second to the host, or 0 if the link sets no limit."),
    comparator_latency=(Fixed(8), "Cycles from ADC word to DAC word by the comparator."),
    table_latency=(Fixed(8), "The same by the table."),
    **{f"board_{i}": (WORD, "Four ASCII characters.") for i in range(BOARD_NAME_WORDS)},
    features=(WORD, "The `Feature`s that this bitstream has."),
    map_hash=(WORD, "Tells one register map from another."),
    capture_samples=(Fixed(16), "The depth of the capture's memory."),
    sequence_segments=(Fixed(16), "That of the sequence's."),
)

STATUS = Section(
    "Status",
    0x20,
    writable=False,
    faults=(FAULTS, "Faults since they were last cleared."),
    tripped=(FAULTS, "Those that hold the output at 0 V until REARM."),
    well=(BIT, "1 while the comparator gives +V1."),
    switches=(WORD, "Switches of the comparator, modulo 2³²."),
    centered=(CENTERED, "The latest sample, less the input offset."),
    applied=(SAMPLE, "The latest word that the DAC took."),
    produced=(WORD, "Samples since the stream began, modulo 2³²."),
    uptime=(WORD, "Ticks since the reset, modulo 2³²."),
    sequence_busy=(BIT, "1 from START_SEQUENCE until the sequence ends."),
    sequence_cycle=(WORD, "Cycles of the sequence that are complete."),
)

LOOP = LoopSection(
    "Loop",
    0x40,
    writable=True,
    enable=(BIT, "0 holds the output at 0 V."),
    input_offset=(SAMPLE, "Taken from every sample."),
    source=(Fixed(2), "A `Source`."),
    filter_second_order=(BIT, "1 for two poles, 0 for one."),
    filter_gain=(FILTER_GAIN, "Sets the poles."),
    x0=(POSITION, "The threshold."),
    hysteresis=(POSITION, "Half the band's width. If negative, the comparator switches early."),
    lockup=(Fixed(28), "Cycles after a switch in which there is no other."),
    v1=(SAMPLE, "Added above the threshold, subtracted below it."),
    output_offset=(SAMPLE, "Added to the output."),
    table_enable=(BIT, "1 adds the table to the output."),
    table_bank=(BIT, "The bank in use."),
    table_scale=(TABLE_SCALE, "The table spans ±1/scale.", TABLE_SCALE.encode(1)),
    blend=(BLEND, "The second table's share."),
    limit_above=(MAGNITUDE, "How far above 0 V the output may go.", FULL_SCALE),
    limit_below=(MAGNITUDE, "How far below.", FULL_SCALE),
    guard=(MAGNITUDE, "A sample further than this from the input offset trips; 0 is off."),
    use_cantilever=(BIT, "1 closes the loop on the built-in model and holds the DAC at 0 V."),
)

SERVICE = Section(
    "Service",
    0x60,
    writable=True,
    action=(Fixed(len(Action)), "`Action`s, done once, on the frame's edge. Reads as 0."),
    watchdog=(WORD, "Ticks without a command after which the output trips; 0 is off."),
    monitor_well=(BIT, "The monitor shows the comparator's state if 1, else its input."),
    stream_enable=(BIT, "1 sends samples and marks."),
    stream_epoch=(EPOCH, "Labels them, so that those of an earlier stream can be told apart."),
    stream_last_phase=(Fixed(15), "The decimation R, less 1."),
    stream_shift=(Fixed(6), "⌈log₂ R³⌉: x and the output are divided by 2 to this power."),
    stream_v_shift=(Fixed(6), "The same for v."),
    stream_observer_v=(BIT, "v is the observer's if 1, else the difference of two samples."),
    sequence_last=(SEGMENT_NUMBER, "The last segment of a cycle."),
    sequence_repeats=(WORD, "Cycles to play; 0 is without end."),
    sequence_trigger=(Fixed(2), "A `Trigger`."),
    input_range=(WORD, "For hosts: the input's full scale in µV. The board sets its default."),
    output_range=(WORD, "For hosts: the same for the output."),
    note_f0=(WORD, "For hosts: the observer's resonance frequency, as a 32-bit float in Hz."),
    note_lead=(WORD, "For hosts: the observer's lead, as a 32-bit float in s."),
    note_damping=(WORD, "For hosts: the damping that is added, as a 32-bit float of 1/Q."),
)

# The observer's multiplications, as (row, operand): one list per multiplier, by time slot. None
# leaves a slot idle. docs/method/observer.md gives the equations.
OBSERVER_SCHEDULE: tuple[tuple[tuple[str, str] | None, ...], ...] = (
    (("v", "v"), ("v", "e"), ("v", "u0"), ("v", "u1"), ("v", "u2"), None, None, ("v", "x")),
    (("x", "v"), ("x", "e"), ("m", "e"), ("w", "x"), ("w", "v"), ("w", "a1"), None, ("m", "n")),
    (("n", "n"), ("n", "e"), ("slope", "w"), ("damping", "w"), None, None, None, ("n", "m")),
    (("p", "v"), ("p", "e"), ("p", "a0"), None, ("p", "a1"), ("p", "u1"), ("p", "u2"), ("p", "x")),
)

OBSERVER = Section(
    "Observer",
    0x80,
    writable=True,
    observer_enable=(BIT, "0 holds every state at zero."),
    observer_block=(Fixed(2), "log₂ of the samples in a block."),
    observer_delay=(Fixed(10), "Blocks by which u0 is older than a0."),
    **{
        f"observer_{row}_{operand}": (OBSERVER_GAIN, f"Weight of {operand} in {row}.")
        for row, operand in sorted(slot for lane in OBSERVER_SCHEDULE for slot in lane if slot)
    },
)

MODEL = Section(
    "Built-in cantilever",
    0xA0,
    Feature.CANTILEVER,
    writable=True,
    model_seed=(WORD, "Seeds the noise at RESTART_MODEL."),
    model_start_x=(OPERAND, "Position at RESTART_MODEL."),
    model_start_v=(OPERAND, "Velocity at RESTART_MODEL."),
    model_shift=(Fixed(5), "x moves by v / 2 to this power in a cycle."),
    model_force=(MODEL_GAIN, "Change of v in a cycle, per twice the effective voltage."),
    model_spring=(MODEL_GAIN, "Change of v in a stride, per x."),
    model_catch_up=(MODEL_GAIN, "Change of x, per x, that makes up for the spring's pipeline."),
    model_fall_back=(MODEL_GAIN, "The part of it that is taken back a cycle later."),
    model_drag=(MODEL_GAIN, "Change of v in a stride, per v."),
    model_thermal=(MODEL_GAIN, "Twice the rms thermal kick in a stride."),
    model_mode_advance=(MODEL_GAIN, "The higher mode's change of position, per velocity."),
    model_mode_spring=(MODEL_GAIN, "Its spring."),
    model_mode_drag=(MODEL_GAIN, "Its drag."),
    model_mode_thermal=(MODEL_GAIN, "Twice its rms thermal kick."),
    model_noise=(Fixed(17, 18), "The detector's noise, rms per sample."),
    model_offset=(Fixed(23, 20, signed=True), "Added by the detector, before the ADC truncates."),
    model_adc_dropped=(Fixed(4), "Low bits of a sample that the ADC lacks."),
    model_dac_dropped=(Fixed(4), "Low bits of a sample that the DAC lacks."),
    model_delay=(Fixed(11), "Whole cycles of converter delay."),
    model_delay_fraction=(Fixed(16, 16), "A fraction of a cycle more."),
    model_quadratic=(Fixed(18, 18, signed=True), "The effective voltage is u − this × u²."),
)

TRUTH = Section(
    "The built-in cantilever's truth, between the last two SNAPSHOT_TRUTH actions",
    0xC0,
    Feature.CANTILEVER,
    writable=False,
    **{
        f"truth_{name}_{half}": (WORD, f"{meaning}, {half} word.")
        for name, meaning in (
            ("cycles", "Cycles"),
            ("v_squared", "Sum of v²"),
            ("balance", "Signed sum of x × the change of the effective voltage"),
        )
        for half in ("low", "high")
    },
    truth_x=(OPERAND, "Position at the snapshot."),
    truth_v=(OPERAND, "Velocity at the snapshot."),
    truth_overflow=(BIT, "1 if the sums stopped because one was full."),
)

NOTES = Section(
    "Notes from one host to the next",
    0xE0,
    writable=True,
    note_guard=(MAGNITUDE, "The last guard that a host chose by itself, and may choose again."),
    note_watchdog=(WORD, "While a host's job has the output, 1 + the user's watchdog. Else 0."),
)

SECTIONS = (
    IDENTITY,
    STATUS,
    LOOP,
    SERVICE,
    OBSERVER,
    MODEL,
    TRUTH,
    NOTES,
    CORRECTIONS,
    MODES,
    REACTIONS,
    REACTION_STATUS,
    METER,
    EVENT_STATUS,
    CAPTURE,
    CAPTURE_STATUS,
    INSTANTS,
    CORRELATOR,
    SUMS_LOW,
    SUMS_HIGH,
    ENVIRONMENT,
    ENVIRONMENT_STATUS,
)
PUBLIC_SECTIONS = (IDENTITY, STATUS, LOOP, SERVICE)
"""They keep their addresses and meanings in every map, so `off` and `info` work on any."""
REGISTERS = {name: register for section in SECTIONS for name, register in section.items()}
REGIONS = (TABLES, BLEND_ENERGY, SEQUENCE, EXTENSIONS, PROGRAM, ENVIRONMENT_PROGRAM)
_LAYOUTS = (
    *(TABLE_INTERVAL, SEGMENT, RATE, EXTENSION, STEP, ENVIRONMENT_STEP),
    *(STREAM_MARK, STREAM_EVENT, INSTANT, CAPTURE_WORD),
)
"""The packed words that belong to one map: those of the memories, and those that come back."""


def sections_with(features: Feature) -> tuple[Section, ...]:
    return tuple(section for section in SECTIONS if section.feature in features)


def map_hash(features: Feature) -> int:
    """Of the registers of a bitstream with `features`, its memories, and its packed words."""
    lines = [
        f"{register.address:04x} {name} {register.format}"
        for section in sections_with(features)
        for name, register in section.items()
    ]
    lines += [f"{region.base:04x} {region.words}" for region in REGIONS]
    lines += [f"{name} {number}" for layout in _LAYOUTS for name, number in layout.fields.items()]
    return zlib.crc32("\n".join(lines).encode())


def entries(codes: dict[str, int]) -> list[tuple[int, int]]:
    """Codes by register name, as the entries of a WRITE."""
    return [(REGISTERS[n].address, REGISTERS[n].format.to_bits(int(c))) for n, c in codes.items()]
