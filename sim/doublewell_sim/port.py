"""`sim://`: the emulator as a port."""

import dataclasses
import math
from urllib.parse import parse_qsl

from doublewell.contract.frames import Kind, command
from doublewell.contract.registers import Action, entries
from doublewell.errors import DeviceError, SettingError
from doublewell.progress import Progress, silent
from doublewell.units import checked, parse_quantity

from .emulator.machine import Machine
from .model import Cantilever

DEFAULT_CLOCK = 1_250_000
FASTEST_CLOCK = 125_000_000
_DEFAULT_CYCLES_PER_PERIOD = 500
_SHORTEST_RUN, _LONGEST_RUN = 256, 1 << 15
_UNITS = {"f0": "Hz", "sigma0": "V", "delay": "s", "offset": "V", "v0": "V"}
_UNITS |= {"clock": "Hz", "sample_rate": "Hz"}
_WHOLE = ("seed", "adc_bits", "dac_bits")


class EmulatorPort:
    """A device wired to `cantilever`. Its time passes only as the host reads."""

    def __init__(
        self, cantilever: Cantilever, *, clock: int, sample_period: int, progress: Progress = silent
    ) -> None:
        codes = cantilever.registers(clock=clock, sample_period=sample_period)
        self.cantilever = cantilever
        self.machine = Machine(clock=clock, sample_period=sample_period, progress=progress)
        self._next_run = _SHORTEST_RUN
        self._closed = False
        # The model is set up over the link, as on a bare board, before any host sees the port.
        setup = command(Kind.HELLO, 0, [])
        setup += command(Kind.WRITE, 1, entries(codes | {"use_cantilever": 1}))
        self.machine.receive(setup)
        self.machine.run(8 * len(setup) + codes["model_delay"])
        self.machine.receive(command(Kind.WRITE, 2, entries({"action": Action.CLEAR_FAULTS})))
        self.machine.run(_SHORTEST_RUN)

    def now(self) -> float:
        return self.machine.cycles / self.machine.clock

    def read(self, seconds: float = math.inf) -> bytes:
        """Run for a while, `seconds` at most: briefly after a command, and longer each time."""
        self._check_open()
        cycles = math.ceil(min(self._next_run, seconds * self.machine.clock))
        self._next_run = min(2 * self._next_run, _LONGEST_RUN)
        return self.machine.run(max(cycles, 1))

    def write(self, data: bytes) -> None:
        self._check_open()
        self.machine.receive(data)
        self._next_run = _SHORTEST_RUN + 3 * len(data)

    def close(self) -> None:
        self._closed = True

    def _check_open(self) -> None:
        if self._closed:
            raise DeviceError("the emulator's port is closed")


def default_clock(f0: float, sample_rate: float | None = None) -> float:
    """DEFAULT_CLOCK, doubled until a period has enough cycles, and raised to whole samples."""
    clock: float = DEFAULT_CLOCK
    while clock < min(_DEFAULT_CYCLES_PER_PERIOD * f0, FASTEST_CLOCK):
        clock *= 2
    if sample_rate is not None and sample_rate >= 1:
        clock = sample_rate * math.ceil(clock / sample_rate)
    return min(clock, FASTEST_CLOCK)


def open_port(url: str, progress: Progress = silent) -> EmulatorPort:
    values = _query(url)
    usual = default_clock(values.get("f0", Cantilever.f0), values.get("sample_rate"))
    clock = round(checked("clock", values.pop("clock", usual), 1e5, FASTEST_CLOCK, "Hz"))
    rate = checked("sample_rate", values.pop("sample_rate", clock), clock / 1000, clock, "Hz")
    period = round(clock / rate)
    if not math.isclose(period * rate, clock, rel_tol=1e-4):
        raise SettingError(
            f"sample_rate must be the clock, {clock} Hz, over a whole number: "
            f"the nearest to {rate:g} Hz is {clock / period:g} Hz"
        )
    cantilever = Cantilever(**values)  # type: ignore[arg-type]
    return EmulatorPort(cantilever, clock=clock, sample_period=period, progress=progress)


def _query(url: str) -> dict[str, float]:
    address, _, query = url.partition("?")
    if address.partition("://")[2].strip("/") or "#" in query:
        raise SettingError(f"{url!r} is not of the form sim://?f0=1270&q=10")
    known = [field.name for field in dataclasses.fields(Cantilever)] + ["clock", "sample_rate"]
    values: dict[str, float] = {}
    # A plus is a sign here, as in 1e+06, and never a space.
    for name, text in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
        if name not in known:
            raise SettingError(f"sim:// has no setting {name!r}; it has {', '.join(known)}")
        if name in values:
            raise SettingError(f"sim:// was given {name} twice")
        if name in _WHOLE:
            if not (text.isascii() and text.isdigit() and len(text) < 40):
                raise SettingError(f"{name} must be a whole number from 0 up, not {text!r}")
            values[name] = int(text)
            continue
        try:
            values[name] = parse_quantity(text, _UNITS.get(name, ""))
        except SettingError as error:
            raise SettingError(f"{name}: {error}") from None
    return values
