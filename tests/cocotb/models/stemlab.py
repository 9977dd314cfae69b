"""A STEMlab 125-14 around the FPGA: the PLL's clocks, the converters, and the processor's ports."""

import math
from collections import deque

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge, Timer
from cocotbext.axi import AxiBus, AxiMaster

from .serial_converters import at_least, now, on

PERIOD = 8  # ns


def to_code(volts):
    """Offset binary with a falling slope."""
    return min(max(8191 - round(volts * 8192), 0), 16383)


def to_volts(code):
    return (8191 - code) / 8192


class Pll:
    """Makes the clocks that the cell's parameters ask for."""

    def __init__(self, cell):
        self._cell = cell
        self._vco = PERIOD * 1000 // int(cell.CLKFBOUT_MULT.value)  # ps
        assert 625 <= self._vco <= 1250, "the VCO runs from 800 to 1600 MHz"

    async def start(self):
        await Timer(1, "ns")
        for number in range(5):
            if int(getattr(self._cell, f"CLKOUT{number}_DIVIDE").value):
                cocotb.start_soon(self._output(number))
        await Timer(100, "ns")
        self._cell.LOCKED.value = 1

    async def _output(self, number):
        period = self._vco * int(getattr(self._cell, f"CLKOUT{number}_DIVIDE").value)
        degrees = int(getattr(self._cell, f"degrees{number}").value)
        delay = period * degrees / 360
        assert delay % (self._vco / 8) == 0, "phases come in eighths of the VCO's period"
        await Timer(PERIOD * 1000 + int(delay), "ps")
        Clock(getattr(self._cell, f"CLKOUT{number}"), period, "ps", impl="gpi").start()


class Ltc2145:
    """Samples `volts()` on every clock, and gives the code six clocks later.

    If it is `late`, its word is wrong from 1 ns before the clock's rising edge to 1 ns after.
    """

    LATENCY = 6

    def __init__(self, clock, data, volts, *, late=False):
        pipeline = deque([to_code(0)] * self.LATENCY)

        async def present(code):
            if late:
                await Timer(3, "ns")
                data.value = code ^ 0x3FFF
                await Timer(2, "ns")
            data.value = code

        def convert():
            pipeline.append(to_code(volts()))
            cocotb.start_soon(present(pipeline.popleft()))

        on(FallingEdge, clock, convert)


class Ad9767:
    """Interleaved mode. `out1` and `out2` are in volts, and `updates` lists (time, out1, out2).

    WRT steers the bus into one of two latches. Every second CLK after reset moves both to the
    outputs.
    """

    def __init__(self, data, sel, wrt, clk, rst):
        self.out1 = self.out2 = 0.0
        self.updates = []
        self._data, self._sel, self._rst = data, sel, rst
        self._latches = [None, None]
        self._changed = self._written = self._clocked = -math.inf
        self._clocks = 0
        on(None, sel, self._change)
        on(None, data, self._change)
        on(RisingEdge, wrt, self._write)
        on(RisingEdge, clk, self._clock)

    def _change(self):
        at_least(1.5, self._written, "data hold")
        self._changed = now()

    def _write(self):
        at_least(2, self._changed, "data setup")
        self._written = now()
        self._latches[int(self._sel.value)] = int(self._data.value)

    def _clock(self):
        at_least(2, self._written, "CLK comes before WRT, or well after it")
        self._clocks = 0 if self._rst.value else self._clocks + 1
        if self._clocks % 2 and None not in self._latches:
            self.out1, self.out2 = map(to_volts, self._latches)
            self.updates.append((now(), self.out1, self.out2))


class _Port:
    """One port's signals, under the names that cocotbext-axi looks for."""

    def __init__(self, cell, number):
        self._name, self._log = f"gp{number}", cell._log
        prefix = f"MAXIGP{number}"
        for name, signal in cell._items():
            if name.startswith(prefix):
                setattr(self, name.removeprefix(prefix).lower(), signal)


def start_processor(cell):
    """Starts FCLK0, a little off the ADC's rate, and returns the masters of GP0 and GP1."""
    Clock(cell.fclk0, 8020, "ps", impl="gpi").start()
    ports = [_Port(cell, number) for number in range(2)]
    return [AxiMaster(AxiBus.from_entity(port), cell.fclk0, max_burst_len=16) for port in ports]
