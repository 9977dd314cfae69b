"""Tells the host's baud rate from the zeros that it sends before a HELLO."""

from collections.abc import Sequence

from amaranth import Array, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.frames import BAUD_ZEROS

from ..arithmetic import registered

_LOW_BITS = 9
"""A zero byte holds the line low for its start bit and its eight data bits."""
_TOLERANCE = 0.03
"""Less than half the step from 921,600 to 1,000,000 baud."""


class BaudFinder(wiring.Component):
    """Takes up a rate after BAUD_ZEROS low pulses in a row that last as long as its zero byte.

    Pauses between the bytes do not matter. No command at another rate has such a run, since its
    addresses change every six bytes.

    Members
    -------
    line : In, the serial line, synchronized
    choice : Out, a place in `rates`, which must fall. It starts at `first`.
    """

    line: Signal
    choice: Signal

    def __init__(self, *, clock: int, rates: Sequence[int], first: int) -> None:
        self._edges = [
            round(_LOW_BITS * clock / rate * (1 + side * _TOLERANCE)) + side
            for rate in rates
            for side in (-1, 1)
        ]
        assert self._edges == sorted(set(self._edges))
        super().__init__({"line": In(1, init=1), "choice": Out(range(len(rates)), init=first)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The zone counts the edges that a pulse has outlasted, so the odd ones are the rates'.
        zone, last_zone = (Signal(range(len(self._edges) + 1), name=n) for n in ("zone", "last"))
        low_for = Signal(range(self._edges[-1] + 1))
        edge = registered(m, Array([*self._edges, 0])[zone], "edge")
        m.d.sync += low_for.eq(low_for + 1)
        with m.If(self.line):
            m.d.sync += [low_for.eq(1), zone.eq(0)]
        with m.Elif((low_for == edge) & (zone != len(self._edges))):
            m.d.sync += zone.eq(zone + 1)

        run = Signal(range(BAUD_ZEROS))
        with m.If(self.line & ~registered(m, self.line, "was_high")):
            m.d.sync += [last_zone.eq(zone), run.eq(1)]
            with m.If(zone[0] & (zone == last_zone)):
                m.d.sync += run.eq(run + 1)
                with m.If(run == BAUD_ZEROS - 1):
                    m.d.sync += self.choice.eq(zone[1:])
        return m
