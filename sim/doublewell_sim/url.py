"""What a `sim://` address asks for."""

import math
import os
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl

from doublewell.contract.features import LEAN, VARIANTS
from doublewell.contract.frames import BYTES_PER_CYCLE
from doublewell.link.opening import CLOCK_VARIABLE, REAL_TIME
from doublewell.support.errors import SettingError
from doublewell.support.units import checked, parse_quantity

from .bench.settings import BENCHES, SHARED, TRAITS, Bench
from .hardware import BOARDS, Hardware
from .model import Cantilever

REAL_TIME_CLOCK = 1_250_000
"""One core keeps up with this."""
FASTEST_CLOCK = 125_000_000
_REAL_TIME_CYCLES_PER_PERIOD = 500
_USUAL_SPEEDUP = 4
"""The detector's noise then limits the loop, as on a board, and a faster clock gains little."""
_SLOWEST_LINK = 10_000
_KNOWN = (*SHARED, "clock", "sample_rate", "link", "board", "variant", "bench", *TRAITS)
_UNITS = {"sigma0": "V", "delay": "s", "offset": "V", "v0": "V", "link": "B/s"}
_UNITS |= dict.fromkeys(
    (
        "f0",
        "clock",
        "sample_rate",
        "amplifier",
        "input_pole",
        "flicker",
        "mains_f",
        "shake_f",
        "force_noise_pole",
    ),
    "Hz",
)
_WHOLE = ("seed", "adc_bits", "dac_bits")
_NAMED: dict[str, Any] = {"bench": BENCHES, "board": BOARDS, "variant": VARIANTS}
_MAY_BE_ABSENT = ("v0", "amplifier", "fringe", "force_noise_pole")


def parse(url: str) -> tuple[Cantilever | Bench, Hardware]:
    """A setting in the address beats the board's, and the board's beats the named bench's."""
    values = _query(url)
    board = BOARDS.get(values.pop("board", ""))
    hardware = _hardware(values, board.hardware if board else None)
    if lean := values.pop("variant", "") == "lean":
        hardware = replace(hardware, contents=LEAN)
    if not (board or lean or values.keys() & {"bench", *TRAITS}):
        return Cantilever(**values), hardware
    pins = hardware.converters
    bench = Bench(
        adc_bits=pins.adc_bits, dac_bits=pins.dac_bits, **BENCHES[values.pop("bench", "ideal")]
    )
    return bench.changed((board.settings() if board else {}) | values), hardware


def default_clock(f0: float, sample_rate: float | None, *, real_time: bool) -> float:
    """REAL_TIME_CLOCK, doubled until a period has enough cycles, and raised to whole samples."""
    clock: float = REAL_TIME_CLOCK
    while clock < min(_REAL_TIME_CYCLES_PER_PERIOD * f0, FASTEST_CLOCK):
        clock *= 2
    clock *= 1 if real_time else _USUAL_SPEEDUP
    if sample_rate is not None and sample_rate >= 1:
        clock = sample_rate * math.ceil(clock / sample_rate)
    return min(clock, FASTEST_CLOCK)


def _hardware(values: dict[str, Any], board: Hardware | None) -> Hardware:
    """Takes its settings out of `values`."""
    if board and values.keys() & {"clock", "sample_rate"}:
        raise SettingError("a board has its own clock and sample_rate: give those or board")
    hardware = board or _clocked(values)
    if "link" not in values:
        return hardware
    fastest = BYTES_PER_CYCLE * hardware.clock
    link = checked("link at this clock", values.pop("link"), _SLOWEST_LINK, fastest, "B/s")
    return replace(hardware, link=round(link))


def _clocked(values: dict[str, Any]) -> Hardware:
    wanted = values.pop("clock", None)
    if wanted is None and (usual := os.environ.get(CLOCK_VARIABLE)):
        try:
            wanted = _value("clock", usual)
        except SettingError as error:
            raise SettingError(f"the variable {CLOCK_VARIABLE} gives the {error}") from None
    if wanted in (None, REAL_TIME):
        f0, real_time = values.get("f0", Cantilever.f0), wanted == REAL_TIME
        wanted = default_clock(f0, values.get("sample_rate"), real_time=real_time)
    clock = round(checked("clock", wanted, 1e5, FASTEST_CLOCK, "Hz"))
    rate = checked("sample_rate", values.pop("sample_rate", clock), clock / 1000, clock, "Hz")
    period = round(clock / rate)
    if not math.isclose(period * rate, clock, rel_tol=1e-4):
        raise SettingError(
            f"sample_rate must be the clock, {clock} Hz, over a whole number: "
            f"the nearest to {rate:g} Hz is {clock / period:g} Hz"
        )
    return Hardware(clock=clock, sample_period=period)


def _query(url: str) -> dict[str, Any]:
    address, _, query = url.partition("?")
    if address.partition("://")[2].strip("/") or "#" in query:
        raise SettingError(f"{url!r} is not of the form sim://?f0=1270&q=10")
    values: dict[str, Any] = {}
    # A plus is a sign here, as in 1e+06, and never a space.
    for name, text in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
        if name not in _KNOWN:
            raise SettingError(f"sim:// has no setting {name!r}; it has {', '.join(_KNOWN)}")
        if name in values:
            raise SettingError(f"sim:// was given {name} twice")
        values[name] = _value(name, text)
    return values


def _value(name: str, text: str) -> float | str:
    if name in _NAMED:
        if text not in _NAMED[name]:
            raise SettingError(f"{name} must be one of {', '.join(_NAMED[name])}, not {text!r}")
        return text
    if (name, text) == ("clock", REAL_TIME):
        return text
    if name in _WHOLE:
        if not (text.isascii() and text.isdigit() and len(text) < 40):
            raise SettingError(f"{name} must be a whole number from 0 up, not {text!r}")
        return int(text)
    if name in _MAY_BE_ABSENT and text == "none":
        return math.inf
    try:
        return parse_quantity(text, _UNITS.get(name, ""))
    except SettingError as error:
        raise SettingError(f"{name}: {error}") from None
