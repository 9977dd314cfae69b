"""The converters of a Red Pitaya STEMlab 125-14: an LTC2145-14 and an interleaved AD9767."""

from typing import Any

from amaranth import ClockSignal, Const, Instance, Module, Signal, Value, signed
from amaranth.lib import io, stream, wiring
from amaranth.lib.wiring import In, Out

from ..ports import samples

__all__ = ["BITS", "StemlabAdc", "StemlabDac"]

BITS = 14
# Offset binary behind an inverting amplifier. This is the code of 0 V, and XOR with it converts
# to two's complement and back. Pins that are all low mean +1 V.
_ZERO = 2 ** (BITS - 1) - 1


class StemlabAdc(wiring.Component):
    """IN1, one sample a clock, one clock after the pins.

    Parameters
    ----------
    pins
        A resource with `data`, `stabilizer` and `encode`, requested with ``dir="-"``.
    """

    o: stream.Interface

    def __init__(self, pins: Any) -> None:
        self._pins = pins
        super().__init__({"o": Out(samples(BITS))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.data = data = io.FFBuffer(io.Direction.Input, self._pins.data)
        m.submodules.stabilizer = stabilizer = io.Buffer(io.Direction.Output, self._pins.stabilizer)
        m.submodules.encode = encode = io.Buffer(io.Direction.Output, self._pins.encode)
        m.d.comb += [
            self.o.payload.eq(data.i ^ _ZERO),
            self.o.valid.eq(1),
            stabilizer.o.eq(1),
            encode.o.eq(0b10),  # a steady differential low: the board's oscillator clocks the ADC
        ]
        return m


class StemlabDac(wiring.Component):
    """OUT1 and OUT2, which take turns on one bus. The bus carries 0 V from configuration on.

    The strobes have the phases of the maker's own design: WRT rises in the middle of each 4 ns
    word and CLK 0.5 ns before it. They come from the domains `dac_wrt` and `dac_clk`.

    Parameters
    ----------
    pins
        A resource with `data`, `sel`, `wrt`, `clk` and `rst`, requested with ``dir="-"``.

    Members
    -------
    i : In(samples of 14 bits)
        OUT1.
    monitor : In(signed(14))
        OUT2.
    """

    i: stream.Interface
    monitor: Signal

    def __init__(self, pins: Any) -> None:
        self._pins = pins
        super().__init__({"i": In(samples(BITS)), "monitor": In(signed(BITS))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        out1 = Signal(BITS, init=_ZERO)
        out2 = Signal(BITS, init=_ZERO)
        reset = Signal(init=1)
        m.d.sync += [out2.eq(self.monitor ^ _ZERO), reset.eq(0)]
        with m.If(self.i.valid):
            m.d.sync += out1.eq(self.i.payload ^ _ZERO)

        def drive(name: str, first: Value, second: Value, domain: str, init: int = 0) -> None:
            # Not io.DDRBuffer, whose registers can only start at 0.
            m.submodules[name] = pin = io.Buffer(io.Direction.Output, getattr(self._pins, name))
            for bit in range(len(first)):
                m.submodules[f"{name}_ddr{bit}"] = Instance(
                    "ODDR",
                    p_DDR_CLK_EDGE="SAME_EDGE",
                    p_INIT=Const(init >> bit & 1, 1),
                    i_C=ClockSignal(domain),
                    i_CE=Const(1),
                    i_R=Const(0),
                    i_S=Const(0),
                    i_D1=first[bit],
                    i_D2=second[bit],
                    o_Q=pin.o[bit],
                )

        low, high = Const(0, 1), Const(1, 1)
        drive("data", out2, out1, "sync", init=_ZERO)
        drive("sel", high, low, "sync")
        drive("rst", reset, reset, "sync", init=1)
        drive("wrt", low, high, "dac_wrt")
        drive("clk", low, high, "dac_clk")
        return m
