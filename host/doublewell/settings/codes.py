"""Where volts and seconds meet the registers' codes."""

import math
import struct
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, get_args

from ..contract.corrections import ACTUATOR_CURVATURE
from ..contract.formats import BLEND, FILTER_GAIN, MAGNITUDE, POSITION, SAMPLE, TABLE_SCALE
from ..contract.registers import MICROVOLTS, REGISTERS, Source
from ..contract.timing import TICK
from ..support.errors import SettingError
from ..support.units import checked, format_quantity
from .actuator import force_limits
from .identity import Identity
from .lowpass import cutoff_range, filter_cutoff, filter_gain
from .settings import Changes, Monitor, Settings, SourceName, VelocitySource

SHORTEST_WATCHDOG, LONGEST_WATCHDOG = 0.1, 3600
_PRINTED_PRECISION = 5e-6
_NEED_OUTPUT_OFF = ("input_range", "output_range", "builtin_cantilever")


def float_code(value: float) -> int:
    return int(struct.unpack("<I", struct.pack("<f", value))[0])


def code_float(code: int) -> float:
    return float(struct.unpack("<f", struct.pack("<I", code))[0])


def dac_step(identity: Identity) -> float:
    """As a fraction of full scale."""
    return 2.0 ** (1 - identity.dac_bits)


def reachable(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    """`checked`, but a limit that is typed as it was printed, to six digits, is that limit."""
    if isinstance(value, float):
        nearest = min(max(value, low), high)
        value = nearest if math.isclose(value, nearest, rel_tol=_PRINTED_PRECISION) else value
    return checked(name, value, low, high, unit)


def decode_settings(codes: Mapping[str, int], identity: Identity) -> Settings:
    volts_in, volts_out = codes["input_range"] / MICROVOLTS, codes["output_range"] / MICROVOLTS
    step = dac_step(identity)
    source = get_args(SourceName)[codes["source"] % len(Source)]
    order = 1 + codes["filter_second_order"]
    gain = FILTER_GAIN.decode(codes["filter_gain"])
    corrected = bool(codes["observer_enable"] and codes["correct_signals"])
    curvature = codes["actuator_curvature"] if corrected and source == "observer" else 0
    of_input = ("equaliser_depth", "detector_square", "detector_cube")

    def limit(name: str, most: float) -> float:
        return min(MAGNITUDE.decode(codes[name]) // step * step, most) * volts_out

    def note(name: str) -> float:
        return code_float(codes[name]) if codes["observer_enable"] else 0.0

    return Settings(
        enabled=bool(codes["enable"]) and not codes["tripped"],
        x0=POSITION.decode(codes["x0"]) * volts_in,
        v1=SAMPLE.decode(codes["v1"]) * volts_out,
        hysteresis=POSITION.decode(codes["hysteresis"]) * volts_in,
        lockup=codes["lockup"] / identity.clock,
        input_offset=SAMPLE.decode(codes["input_offset"]) * volts_in,
        output_offset=SAMPLE.decode(codes["output_offset"]) * volts_out,
        output_min=0.0 - limit("limit_below", 1),
        output_max=limit("limit_above", 1 - step),
        source=source,
        cutoff=filter_cutoff(gain, order, identity.clock) if source == "filter" else 0.0,
        filter_order=order,
        lead=note("note_lead"),
        damping=note("note_damping"),
        table=bool(codes["table_enable"]),
        span=volts_in / TABLE_SCALE.decode(codes["table_scale"] or 1),
        blend=BLEND.decode(codes["blend"]),
        guard=MAGNITUDE.decode(codes["guard"]) * volts_in,
        watchdog=codes["watchdog"] * TICK / identity.clock,
        velocity_source=get_args(VelocitySource)[codes["stream_observer_v"]],
        monitor=get_args(Monitor)[codes["monitor_well"]],
        input_range=volts_in,
        output_range=volts_out,
        builtin_cantilever=bool(codes["use_cantilever"]),
        x_corrected=corrected and any(codes[name] for name in of_input),
        actuator_curvature=ACTUATOR_CURVATURE.decode(curvature) / volts_out,
    )


def encode_changes(
    changes: Mapping[str, Any], present: Mapping[str, int], identity: Identity
) -> dict[str, int]:
    """The registers to write, given those that are `present`. Refuses all if any is wrong."""
    unknown = sorted(set(changes) - set(Changes.__annotations__))
    if unknown:
        known = ", ".join(Changes.__annotations__)
        raise SettingError(f"{unknown[0]} cannot be set. The settings are: {known}")
    before = decode_settings(present, identity)

    codes = _wiring(changes)
    scales = decode_settings({**present, **codes}, identity)
    for name in _NEED_OUTPUT_OFF:
        if before.enabled and getattr(scales, name) != getattr(before, name):
            raise SettingError(f"{name} can change only while the output is off")
    codes |= _positions(changes, scales.input_range)
    codes |= _levels(changes, scales.output_range, dac_step(identity))
    codes |= _times(changes, identity.clock)
    codes |= _estimator(changes, before, identity.clock)

    after = decode_settings({**present, **codes}, identity)
    if "v1" in changes or "output_offset" in changes:
        for sign in (1, -1):
            level = after.output_offset + sign * after.v1
            check_output("output_offset ± v1", level, after)
    observing = {**present, **codes}["observer_enable"]
    for name in ("source", "velocity_source"):
        if changes.get(name) == "observer" and not observing:
            raise SettingError(f"{name} cannot be the observer until `use_observer` has tuned it")
    return codes


def check_output(what: str, volts: float, settings: Settings) -> None:
    slack = 1e-9 * settings.output_range
    least, most = force_limits(settings)
    if not least - slack <= volts <= most + slack:
        low, high = (format_quantity(v, "V") for v in (least, most))
        raise SettingError(
            f"{what} needs an output of {format_quantity(volts, 'V')}, "
            f"and the output's limits are {low} to {high}"
            + ", with the actuator's curvature"
            * bool(settings.actuator_curvature)
        )


def _choice(name: str, value: object, allowed: tuple[Any, ...]) -> int:
    stray_bool = isinstance(value, bool) and not isinstance(allowed[0], bool)
    if stray_bool or not isinstance(value, Hashable) or value not in allowed:
        raise SettingError(f"{name} must be one of {', '.join(map(str, allowed))}, not {value!r}")
    return allowed.index(value)


def _zero_or(name: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and value == 0:
        return 0.0
    return reachable(f"{name}, unless it is 0 for none,", value, low, high, unit)


def _wiring(changes: Mapping[str, Any]) -> dict[str, int]:
    codes = {
        register: _choice(name, changes[name], allowed)
        for name, register, allowed in (
            ("table", "table_enable", (False, True)),
            ("builtin_cantilever", "use_cantilever", (False, True)),
            ("velocity_source", "stream_observer_v", get_args(VelocitySource)),
            ("monitor", "monitor_well", get_args(Monitor)),
        )
        if name in changes
    }
    for name in {"input_range", "output_range"} & set(changes):
        codes[name] = round(checked(name, changes[name], 1e-3, 1e3, "V") * MICROVOLTS)
    if "blend" in changes:
        share = checked("blend", changes["blend"], 0, 1)
        codes["blend"] = BLEND.encode(min(share, 1 - BLEND.step))
    return codes


def _positions(changes: Mapping[str, Any], full_scale: float) -> dict[str, int]:
    codes = {}
    for name, low, high in (
        ("x0", -1, 1),
        ("hysteresis", -1, 1),
        ("input_offset", -1, 1 - SAMPLE.step),
        ("guard", 0, 1),
    ):
        if name in changes:
            volts = reachable(name, changes[name], low * full_scale, high * full_scale, "V")
            codes[name] = REGISTERS[name].format.encode(volts / full_scale)
    if changes.get("guard"):
        codes["guard"] = max(codes["guard"], 1)  # Rounding must not turn it off.
    return codes


def _levels(changes: Mapping[str, Any], full_scale: float, step: float) -> dict[str, int]:
    codes = {}
    most = (1 - step) * full_scale
    for name in ("v1", "output_offset"):
        if name in changes:
            volts = reachable(name, changes[name], -most, most, "V")
            codes[name] = SAMPLE.encode(round(volts / full_scale / step) * step)
    for name, register, low, high in (
        ("output_min", "limit_below", -full_scale, 0),
        ("output_max", "limit_above", 0, full_scale),
    ):
        if name in changes:
            volts = checked(name, changes[name], low, high, "V")
            codes[register] = MAGNITUDE.encode(
                math.floor(abs(volts) / full_scale / step + 1e-9) * step
            )
    return codes


def _times(changes: Mapping[str, Any], clock: int) -> dict[str, int]:
    codes = {}
    if "lockup" in changes:
        longest = REGISTERS["lockup"].format.highest / clock
        codes["lockup"] = round(reachable("lockup", changes["lockup"], 0, longest, "s") * clock)
    if "watchdog" in changes:
        seconds = _zero_or(
            "watchdog", changes["watchdog"], SHORTEST_WATCHDOG, LONGEST_WATCHDOG, "s"
        )
        ticks = math.ceil(seconds * clock / TICK - 1e-6)
        codes["watchdog"] = min(ticks, LONGEST_WATCHDOG * clock // TICK)
    return codes


def _estimator(changes: Mapping[str, Any], before: Settings, clock: int) -> dict[str, int]:
    if not {"source", "cutoff", "filter_order"} & set(changes):
        return {}
    order = 1 + _choice("filter_order", changes.get("filter_order", before.filter_order), (1, 2))
    low, high = cutoff_range(order, clock)
    cutoff = _zero_or("cutoff", changes.get("cutoff", before.cutoff), low, high, "Hz")

    source = before.source
    if "cutoff" in changes and (cutoff or source == "filter"):
        source = "filter" if cutoff else "adc"
    source = changes.get("source", source)
    codes = {
        "source": _choice("source", source, get_args(SourceName)),
        "filter_second_order": order - 1,
    }
    if source == "filter":
        if not cutoff:
            raise SettingError("the source can be the filter only with a cutoff: give one")
        gain = min(filter_gain(cutoff, order, clock), 1 - FILTER_GAIN.step)
        codes["filter_gain"] = FILTER_GAIN.encode(gain)
    elif "cutoff" in changes and cutoff:
        raise SettingError(f"a cutoff needs the source to be the filter, not {source!r}")
    return codes
