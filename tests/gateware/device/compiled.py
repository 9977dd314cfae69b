"""The compiled gateware, spoken to frame by frame."""

import struct

from doublewell.contract.frames import FrameParser, Kind, command
from doublewell.contract.registers import entries
from doublewell_sim.emulator.machine import Machine

_QUIET_CYCLES = 1100
"""Longer than the device is ever silent over a command."""


class Compiled:
    def __init__(self):
        self.machine = Machine(clock=2_000_000)
        self._tag = 0
        self.request(Kind.HELLO, [])

    def exchange(self, data):
        """All that the device says to these bytes. It must not be streaming."""
        self.machine.receive(data)
        said = self.machine.run(2 * len(data))
        while (more := self.machine.run(_QUIET_CYCLES)) or self.machine.backlog:
            said += more
        return said

    def frame(self, kind, pairs):
        self._tag = (self._tag + 1) % 256
        return command(kind, self._tag, pairs)

    def request(self, kind, pairs):
        [reply] = FrameParser().feed(self.exchange(self.frame(kind, pairs)))
        assert (reply.kind, reply.tag) == (Kind.REPLY, self._tag)
        return reply.payload

    def write(self, **codes):
        self.request(Kind.WRITE, entries(codes))

    def read(self, *sections):
        codes = {}
        for section in sections:
            payload = self.request(Kind.READ, [(section.base, len(section))])
            words = zip(section.values(), struct.unpack(f"<{len(section)}I", payload), strict=True)
            codes |= {register.name: register.format.from_bits(word) for register, word in words}
        return codes
