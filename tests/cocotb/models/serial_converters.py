"""The Pmods' converters, with their data sheets' timing. A broken rule fails the test."""

import math

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge, Timer


def now():
    return get_sim_time("ns")


def at_least(limit, since, what):
    assert now() - since >= limit, f"{what}: {now() - since} ns, and needs {limit}"


def on(edge, signal, action):
    async def watch():
        await Timer(1, "ps")  # past the simulator's own first values
        while True:
            await (edge(signal) if edge else signal.value_change)
            action()

    cocotb.start_soon(watch())


class Ad7476a:
    """Samples `volts()` as CS falls. Its data is wrong whenever it is not guaranteed right.

    `round_trip` is the delay of pins and wires, from the FPGA's register and back to it.
    """

    SUPPLY = 3.3

    def __init__(self, cs, sclk, data, volts, round_trip=0):
        self.sampled_at = []
        self._cs, self._data, self._volts, self._round_trip = cs, data, volts, round_trip
        self._fell = self._rose = self._deselected = -math.inf
        self._falls = 16
        on(FallingEdge, cs, self._select)
        on(RisingEdge, cs, self._deselect)
        on(FallingEdge, sclk, self._fall)
        on(RisingEdge, sclk, self._rise)

    def _select(self):
        at_least(10, self._deselected, "CS high")
        at_least(36 + 50, self._fell, "release and quiet time")
        if self.sampled_at:
            at_least(1000, self.sampled_at[-1], "conversion period")
        self.sampled_at.append(now())
        self._code = min(max(round(self._volts() / self.SUPPLY * 4096), 0), 4095)
        self._falls = 0
        cocotb.start_soon(self._present(0, hold=1, access=22))

    def _deselect(self):
        assert self._falls == 16, f"a frame of {self._falls} clocks"
        self._deselected = now()

    def _fall(self):
        assert not self._cs.value
        if self._falls:
            at_least(50, self._fell, "SCLK period")
            at_least(0.4 * (now() - self._fell), self._rose, "SCLK high")
            assert self._rose - self._fell >= 0.4 * (now() - self._fell), "SCLK low"
        at_least(10, self.sampled_at[-1], "CS to SCLK")
        self._fell = now()
        self._falls += 1
        bit = self._code << self._falls >> 15 & 1
        cocotb.start_soon(self._present(bit, hold=10, access=40))

    def _rise(self):
        self._rose = now()

    async def _present(self, bit, hold, access):
        await Timer(hold + self._round_trip, "ns")
        self._data.value = 1 - bit
        await Timer(access - hold, "ns")
        self._data.value = bit


class Ad5541a:
    """`updates` lists (time, code). It powers up at 0 V, which is negative full scale."""

    REFERENCE = 2.5

    def __init__(self, cs, sclk, data, ldac):
        self.updates = []
        self._cs, self._data, self._ldac = cs, data, ldac
        self._selected = self._deselected = self._rose = self._fell = self._changed = -math.inf
        self._bits = []
        on(FallingEdge, cs, self._select)
        on(RisingEdge, cs, self._deselect)
        on(RisingEdge, sclk, self._rise)
        on(FallingEdge, sclk, self._fall)
        on(None, data, self._change)

    @property
    def volts(self):
        return self.updates[-1][1] / 65536 * self.REFERENCE if self.updates else 0.0

    def _select(self):
        at_least(20, self._deselected, "CS high")
        self._selected, self._bits = now(), []

    def _deselect(self):
        assert len(self._bits) == 16, f"a frame of {len(self._bits)} bits"
        assert not self._ldac.value
        at_least(20, self._rose, "SCLK to CS")
        self._deselected = now()
        self.updates.append((now(), int("".join(self._bits), 2)))

    def _rise(self):
        assert not self._cs.value
        at_least(20, self._rose, "SCLK period")
        at_least(10, self._fell, "SCLK low")
        at_least(10, self._selected, "CS to SCLK")
        at_least(15, self._changed, "data setup")
        self._rose = now()
        self._bits.append(str(self._data.value))

    def _fall(self):
        at_least(10, self._rose, "SCLK high")
        self._fell = now()

    def _change(self):
        at_least(10, self._rose, "data hold")
        self._changed = now()
