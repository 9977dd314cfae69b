"""`sim://`: the emulator as a port."""

import math

from doublewell.contract.frames import Kind, command
from doublewell.contract.registers import Action, entries
from doublewell.support.errors import DeviceError
from doublewell.support.progress import Progress, silent

from .bench.plant import Plant
from .bench.settings import Bench
from .emulator.machine import Machine
from .hardware import Hardware
from .model import Cantilever
from .url import parse

__all__ = ["EmulatorPort", "open_port"]

_SHORTEST_RUN, _LONGEST_RUN = 256, 1 << 15


class EmulatorPort:
    """A device wired to `model`. Its time passes only as the host reads."""

    def __init__(
        self, model: Cantilever | Bench, hardware: Hardware, progress: Progress = silent
    ) -> None:
        self._model, self.hardware = model, hardware
        clock, period = hardware.clock, hardware.sample_period
        if isinstance(model, Bench):
            self.plant: Plant | None = Plant(model, hardware, progress)
            codes = {}
        else:
            self.plant = None
            codes = model.registers(clock=clock, sample_period=period)
        self.machine = Machine(
            clock=clock,
            sample_period=period,
            converters=hardware.converters,
            contents=hardware.contents,
            progress=progress,
        )
        if self.plant:
            self.machine.wire(self.plant)
        else:
            self._start_cantilever(codes)
        self.machine.limit_link(hardware.link)
        self._next_run = _SHORTEST_RUN
        self._closed = False

    @property
    def cantilever(self) -> Cantilever | Bench:
        """The settings of what the loop is closed on."""
        return self.plant.bench if self.plant else self._model

    def _start_cantilever(self, codes: dict[str, int]) -> None:
        """Over the link, as on a bare board, before any host sees the port."""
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

    def shorten_run(self) -> None:
        """Let the next read run only briefly, as after a command."""
        self._next_run = _SHORTEST_RUN

    def reseed(self, key: int) -> None:
        if self.plant:
            self.plant.reseed(key)

    def close(self) -> None:
        self._closed = True

    def _check_open(self) -> None:
        if self._closed:
            raise DeviceError("the emulator's port is closed")


def open_port(url: str, progress: Progress = silent) -> EmulatorPort:
    return EmulatorPort(*parse(url), progress)
