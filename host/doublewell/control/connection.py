"""The part of a device that every bitstream has: its identity, status and plain settings."""

import time
from collections.abc import Callable, Mapping
from functools import partial

from ..contract.corrections import CORRECTIONS
from ..contract.environment import ENVIRONMENT, ENVIRONMENT_STATUS, NOTED
from ..contract.features import Feature
from ..contract.formats import WORD
from ..contract.registers import LOOP, OBSERVER, SERVICE, STATUS, map_hash
from ..contract.timing import TICK
from ..link.link import Link
from ..model.calibration import Calibration
from ..model.environment import Environment
from ..recording.recording import Recording
from ..settings.codes import code_float, decode_settings
from ..settings.identity import (
    Identity,
    Status,
    decode_identity,
    decode_status,
    features_of,
    require,
)
from ..settings.settings import Settings
from ..support.arrays import Array, ComplexArray
from .owner import Owner
from .timer import Timer
from .watchdog import OFF, Watchdog

OBSERVER_SETTINGS = ("lead", "damping", "x_corrected", "actuator_curvature")
"""Those of `Settings` that cannot be read from a bitstream with another register map."""

_COUNTER_PERIOD = 1 << WORD.width
_SWITCHES = {
    "correct_signals": Feature.CORRECTIONS,
    "correct_modes": Feature.CORRECTIONS,
    "correlator_enable": Feature.CORRELATOR,
    "bath_action": Feature.REACTIONS,
    "capture_action": Feature.CAPTURE,
    "instants_action": Feature.INSTANTS,
    "use_cantilever": Feature.CANTILEVER,
    "environment_action": Feature.ENVIRONMENT,
}
"""The registers that start an optional block. A bitstream without it would ignore them."""


def _check_write(identity: Identity, owner: Owner, codes: Mapping[str, int]) -> None:
    owner.check_write(codes)
    for name in filter(codes.get, _SWITCHES):
        require(identity, _SWITCHES[name])


class Connection:
    """It keeps no copy of the settings: they are read from the device each time."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = decode_identity(link.identity)
        self.calibration: Calibration | None = None
        self.owner = Owner()
        link.check_write = partial(_check_write, self.identity, self.owner)
        self._watchdog = Watchdog(link, self.identity.clock)
        self.timer = Timer(link.inbox, self.owner)
        """It is polled during `wait`, and while a stream is read."""
        self.on_samples: Callable[[Recording], None] | None = None
        """Gets each block and each burst that anyone reads, so that a job can be watched."""
        self.on_tones: Callable[[Array, ComplexArray, ComplexArray], None] | None = None
        """Gets a drive's frequencies, and the amplitudes of x and the output in each record."""
        self._switches = 0
        self.mismatch: str | None = None
        """What to tell the user, if the bitstream has another register map."""
        if link.identity["map_hash"] != map_hash(features_of(link.identity)):
            self.mismatch = (
                f"the bitstream on {link.name} does not go with this version of doublewell, since "
                "its registers differ. Build and flash it again, with `doublewell build` and "
                "`doublewell flash`. Until then, `doublewell off` and `doublewell info` work."
            )
        else:
            self._watchdog.end_orphan()

    @property
    def simulated(self) -> bool:
        """Whether the oscillator is a model. Every result and file takes that from here."""
        return self.identity.simulated or self.settings().builtin_cantilever

    def codes(self) -> dict[str, int]:
        codes = self.link.read(STATUS) | self.link.read(LOOP) | self.link.read(SERVICE)
        for section in (OBSERVER, CORRECTIONS):
            codes |= dict.fromkeys(section, 0) if self.mismatch else self.link.read(section)
        return codes

    def settings(self) -> Settings:
        return decode_settings(self.codes(), self.identity)

    @property
    def environment_on(self) -> bool:
        return not self.mismatch and bool(self.link.read(ENVIRONMENT_STATUS)["environment_on"])

    def environment(self) -> Environment:
        if not self.environment_on:
            return Environment()
        notes = self.link.read(ENVIRONMENT)
        values = {name: code_float(notes[f"note_environment_{name}"]) for name in NOTED}
        return Environment(**{n: v for n, v in values.items() if v or n == "ghost_temperature"})

    def status(self) -> Status:
        codes, settings = self.link.read(STATUS), self.settings()
        self._switches += (codes["switches"] - self._switches) % _COUNTER_PERIOD
        return decode_status(
            codes,
            switches=self._switches,
            input_range=settings.input_range,
            output_range=settings.output_range,
        )

    def turn_off(self) -> Settings:
        """It writes before it reads anything."""
        self.link.write(dict(OFF))
        return self.settings()

    def wait(self, seconds: float) -> None:
        """Let so much of the device's own time pass."""
        if self.link.inbox.emulated:
            deadline = self.link.inbox.now() + seconds
            while (until_call := self.timer.poll()) < deadline - self.link.inbox.now():
                self.link.wait_for(lambda: False, until_call)
            self.link.wait_for(lambda: False, deadline - self.link.inbox.now())
            return
        # An emulator behind a pseudo-terminal may be slower than the wall clock.
        ticks = self.link.read(STATUS)["uptime"]
        while seconds > 0:
            time.sleep(min(seconds, self.timer.poll(), 1.0))
            before, ticks = ticks, self.link.read(STATUS)["uptime"]
            seconds -= (ticks - before) % _COUNTER_PERIOD * TICK / self.identity.clock

    def close(self) -> None:
        self.link.close()
