"""What a device is, and how it is doing."""

from dataclasses import dataclass

from ..contract.features import ALL_FEATURES, FEATURE_MEANINGS, Feature
from ..contract.formats import SAMPLE
from ..contract.frames import BYTES_PER_CYCLE, Fault
from ..contract.registers import BOARD_NAME_WORDS, EMULATOR_BOARD
from ..support.errors import SettingError
from ..support.printing import Tabulated
from ..support.units import format_quantity


@dataclass(frozen=True, kw_only=True, repr=False)
class Identity(Tabulated):
    """What a device says of itself."""

    board: str
    build_id: str
    protocol: int
    clock: int
    """Hz."""
    sample_period: int
    """Clock cycles per ADC sample."""
    adc_bits: int
    dac_bits: int
    link_rate: float
    """Bytes per second to the host."""
    latency_cycles: int
    """From ADC word to DAC word by the comparator, with no filter."""
    table_latency_cycles: int
    """The same by the table."""
    features: tuple[str, ...]
    """The optional blocks that the bitstream has."""
    capture_samples: int
    """The most that a capture holds."""
    sequence_segments: int
    """The most that a sequence holds."""
    map_hash: str
    """Tells one register map from another."""

    @property
    def sample_rate(self) -> float:
        """The ADC's, in Hz."""
        return self.clock / self.sample_period

    @property
    def simulated(self) -> bool:
        """Whether this is the emulator. `Controller.simulated` covers built-in cantilevers too."""
        return self.board == EMULATOR_BOARD

    def _title(self) -> str:
        return "Device (simulated)" if self.simulated else "Device"

    def _rows(self) -> list[tuple[str, str]]:
        def latency(cycles: int) -> str:
            return f"{cycles} cycles ({format_quantity(cycles / self.clock, 's')})"

        return [
            ("board", self.board),
            ("build", f"{self.build_id}, protocol {self.protocol}, map {self.map_hash}"),
            ("features", ", ".join(self.features) or "none"),
            ("memories", f"{self.capture_samples:,} samples, {self.sequence_segments:,} segments"),
            ("clock", format_quantity(self.clock, "Hz")),
            ("sample rate", format_quantity(self.sample_rate, "S/s")),
            ("converters", f"{self.adc_bits} bits in, {self.dac_bits} bits out"),
            ("link", format_quantity(self.link_rate, "B/s")),
            ("latency by the comparator", latency(self.latency_cycles)),
            ("latency by the table", latency(self.table_latency_cycles)),
        ]


def has(identity: Identity, feature: Feature) -> bool:
    return set(feature.names()) <= set(identity.features)


def require(identity: Identity, feature: Feature) -> None:
    if not has(identity, feature):
        raise SettingError(
            f"this needs the block `{feature.names()[0]}`, and the bitstream was built without it. "
            f"It gives {FEATURE_MEANINGS[feature]}. Build and flash one that has it"
        )


def features_of(codes: dict[str, int]) -> Feature:
    """Those of an identity's that this version knows."""
    return Feature(codes["features"] & ALL_FEATURES)


def decode_identity(codes: dict[str, int]) -> Identity:
    name = b"".join(codes[f"board_{i}"].to_bytes(4, "little") for i in range(BOARD_NAME_WORDS))
    fastest = BYTES_PER_CYCLE * codes["clock"]
    return Identity(
        board=name.rstrip(b"\0").decode("ascii", "replace"),
        build_id=f"{codes['build_id']:08x}",
        protocol=codes["protocol"],
        clock=codes["clock"],
        sample_period=codes["sample_period"],
        adc_bits=codes["adc_bits"],
        dac_bits=codes["dac_bits"],
        link_rate=min(codes["link_rate"] or fastest, fastest),
        latency_cycles=codes["comparator_latency"],
        table_latency_cycles=codes["table_latency"],
        features=features_of(codes).names(),
        capture_samples=codes["capture_samples"],
        sequence_segments=codes["sequence_segments"],
        map_hash=f"{codes['map_hash']:08x}",
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Status(Tabulated):
    """The device at one moment."""

    x: float
    """The latest sample in V, about the input offset."""
    output: float
    """V."""
    well: int
    """+1 above the threshold, −1 below it."""
    switches: int
    """Switches of the comparator. It keeps counting when the device's own counter wraps."""
    flags: frozenset[str]
    """Faults since `clear_flags`."""
    tripped: frozenset[str]
    """Those that hold the output at 0 V until `enable`."""
    running: bool
    """Whether a protocol is playing, or waiting for its trigger."""

    def _rows(self) -> list[tuple[str, object]]:
        output = format_quantity(self.output, "V")
        return [
            ("x", format_quantity(self.x, "V")),
            ("output", f"{output} (tripped)" if self.tripped else output),
            ("well", f"{self.well:+d}"),
            ("switches", self.switches),
            ("protocol", "running" if self.running else "none"),
            ("flags", ", ".join(sorted(self.flags)) or "none"),
        ]


def decode_status(
    codes: dict[str, int], *, switches: int, input_range: float, output_range: float
) -> Status:
    return Status(
        x=SAMPLE.decode(codes["centered"]) * input_range,
        output=SAMPLE.decode(codes["applied"]) * output_range,
        well=2 * codes["well"] - 1,
        switches=switches,
        flags=Fault(codes["faults"]).names(),
        tripped=Fault(codes["tripped"]).names(),
        running=bool(codes["sequence_busy"]),
    )
