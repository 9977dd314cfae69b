"""Drives a whole core or device by its byte link, cycle by cycle."""

from doublewell.contract.formats import OBSERVER_GAIN
from doublewell.contract.frames import Kind, command
from doublewell.contract.registers import entries
from doublewell_gateware.config import DeviceConfig
from doublewell_gateware.core import Core
from doublewell_gateware.device import DeviceLogic

CONFIG = DeviceConfig(
    board="bench",
    clock=125_000_000,
    sample_period=1,
    adc_bits=16,
    dac_bits=16,
    input_range=1.0,
    output_range=1.0,
    link_rate=0,
)
_ANSWER_CYCLES = 30

FOLLOWING = {"observer_enable": 1, "observer_block": 3, "observer_x_e": OBSERVER_GAIN.encode(1)}
"""An observer whose x is the last block's mean sample."""


def core():
    return Core(CONFIG)


def device():
    return DeviceLogic(CONFIG)


class Session:
    """A HELLO and then writes. By cycle `end`, all of them have been answered."""

    def __init__(self, *writes):
        self.bytes, self._tag = [], 0
        self._send(Kind.HELLO, [])
        for write in writes:
            self.write(write)

    @property
    def end(self):
        return len(self.bytes)

    def write(self, write):
        """Codes by register name, or a list of entries."""
        self._send(Kind.WRITE, entries(write) if isinstance(write, dict) else write)
        return self

    def wait(self, cycles):
        self.bytes += [None] * cycles
        return self

    def trace(self, bench, inputs, watch, *, more=0):
        inputs = {"adc.valid": 1, "tx.ready": 1} | inputs
        return bench.trace(self.end + more, inputs, watch, send={"rx": self.bytes})

    def _send(self, kind, pairs):
        frame = command(kind, self._tag, pairs)
        # Idle while the frame is replayed and answered, so that no byte ever has to wait.
        self.bytes += [*frame, *[None] * (len(frame) + _ANSWER_CYCLES)]
        self._tag += 1
