"""A UART: 8 data bits, no parity, one stop bit, no flow control."""

from collections.abc import Iterable
from math import ceil
from typing import Any

from amaranth import Array, Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from .arithmetic import registered
from .link.baud_finder import BaudFinder
from .ports import BYTES

__all__ = ["BITS_PER_BYTE", "Uart"]

BITS_PER_BYTE = 10
_PHASE_BITS = 24
_MIN_CLOCKS_PER_BIT = 8
_MAX_CLOCKS_PER_BIT = 2**14  # where the phase step's rounding reaches 0.1 %
_BUFFERED_BYTES = 16


class Uart(wiring.Component):
    """Bytes to and from a serial line.

    Bit times come from a phase accumulator, so `baud` need not divide `clock`: each edge is
    within one clock of its place, and the mean rate is never below `baud`.

    Parameters
    ----------
    clock, baud : int
        In Hz.
    others
        More rates, of which it takes up any that the clock allows when `BaudFinder` hears it.

    Members
    -------
    rx, tx : In(1), Out(1)
        The line, idle high. `rx` may be asynchronous.
    i : In(stream of 8)
        Bytes to send. They go out back to back.
    o : Out(stream of 8)
        Bytes received. Sixteen can wait here; more than that, and bytes without a stop bit, are
        dropped, which the protocol's checksum detects.
    bytes_per_second : Out
        At the present rate.
    """

    rx: Signal
    tx: Signal
    i: stream.Interface
    o: stream.Interface
    bytes_per_second: Signal

    def __init__(self, *, clock: int, baud: int, others: Iterable[int] = ()) -> None:
        def allowed(rate: int) -> bool:
            return _MIN_CLOCKS_PER_BIT * rate <= clock <= _MAX_CLOCKS_PER_BIT * rate

        if not allowed(baud):
            raise ValueError(
                f"baud must be from {ceil(clock / _MAX_CLOCKS_PER_BIT)} to "
                f"{clock // _MIN_CLOCKS_PER_BIT} with a clock of {clock} Hz, not {baud}"
            )
        self._clock, self._baud = clock, baud
        self._rates = sorted({baud, *filter(allowed, others)}, reverse=True)
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "i": In(BYTES),
                "o": Out(BYTES),
                "bytes_per_second": Out(range(self._rates[0] // BITS_PER_BYTE + 1)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.rx, line, init=1)
        rates = self._rates
        m.submodules.finder = finder = BaudFinder(
            clock=self._clock, rates=rates, first=rates.index(self._baud)
        )
        m.d.comb += [
            finder.line.eq(line),
            self.bytes_per_second.eq(Array(rate // BITS_PER_BYTE for rate in rates)[finder.choice]),
        ]
        steps = Array(ceil(rate * 2**_PHASE_BITS / self._clock) for rate in rates)
        step = registered(m, steps[finder.choice], "step")
        self._transmit(m, step)
        self._receive(m, line, step)
        return m

    def _transmit(self, m: Module, step: Value) -> None:
        phase = Signal(_PHASE_BITS, name="tx_phase")
        tick = Signal(name="tx_tick")
        m.d.sync += Cat(phase, tick).eq(phase + step)

        bits = Signal(9, init=0x1FF, name="tx_bits")
        left = Signal(range(BITS_PER_BYTE + 1), name="tx_left")
        idle = Signal(init=1, name="tx_idle")
        m.d.comb += self.i.ready.eq(idle)
        with m.If(idle):
            m.d.sync += left.eq(BITS_PER_BYTE)
            with m.If(self.i.valid):
                m.d.sync += [bits.eq(Cat(0, self.i.payload)), idle.eq(0)]
        with m.Elif(tick):
            # The next byte is fetched while the stop bit is on the line.
            m.d.sync += [Cat(self.tx, bits).eq(Cat(bits, 1)), left.eq(left - 1), idle.eq(left == 1)]

    def _receive(self, m: Module, line: Value, step: Value) -> None:
        line_before = Signal(init=1)
        m.d.sync += line_before.eq(line)

        m.submodules.buffer = buffer = SyncFIFOBuffered(width=8, depth=_BUFFERED_BYTES)
        wiring.connect(m, buffer.r_stream, wiring.flipped(self.o))

        phase = Signal(_PHASE_BITS, name="rx_phase")
        tick = Signal(name="rx_tick")
        left = Signal(range(8), name="rx_left")
        m.d.sync += [Cat(phase, tick).eq(phase + step), buffer.w_en.eq(0)]
        with m.FSM():
            # Wait for the falling edge of a start bit.
            with m.State("idle"):
                # Ticks then fall in the middle of each bit; seeing the edge took a clock or two.
                m.d.sync += [phase.eq(2 ** (_PHASE_BITS - 1) | step << 1), tick.eq(0)]
                with m.If(line_before & ~line):
                    m.next = "start"
            # Look again in the middle of that bit: a high line means a glitch.
            with m.State("start"):
                m.d.sync += left.eq(7)
                with m.If(tick & line):
                    m.next = "idle"
                with m.Elif(tick):
                    m.next = "data"
            # Shift in eight bits, the lowest first.
            with m.State("data"), m.If(tick):
                m.d.sync += [buffer.w_data.eq(Cat(buffer.w_data[1:], line)), left.eq(left - 1)]
                with m.If(left == 0):
                    m.next = "stop"
            # Keep the byte only if its stop bit is high.
            with m.State("stop"), m.If(tick):
                m.d.sync += buffer.w_en.eq(line)
                m.next = "idle"
