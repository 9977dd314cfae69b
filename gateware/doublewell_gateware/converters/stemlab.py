"""The converters of a Red Pitaya STEMlab 125-14: an LTC2145-14 and an interleaved AD9767."""

from typing import Any

from amaranth import ClockSignal, Const, Instance, Module, Mux, Signal, Value, signed
from amaranth.lib import io, stream, wiring
from amaranth.lib.wiring import In, Out

from ..ports import samples

__all__ = ["BITS", "StemlabAdc", "StemlabDac"]

BITS = 14
# Offset binary behind an inverting amplifier. This is the code of 0 V, and XOR with it converts
# to two's complement and back. Pins that are all low mean +1 V.
_ZERO = 2 ** (BITS - 1) - 1


def _later(m: Module, value: Value, name: str) -> Signal:
    register = Signal(value.shape(), name=name)
    m.d.converters += register.eq(value)
    return register


def _clipped(sample: Value) -> Value:
    return sample.matches(_ZERO, -_ZERO - 1)


class StemlabAdc(wiring.Component):
    """IN1, one sample a clock.

    Parameters
    ----------
    pins
        A resource with `data`, `stabilizer` and `encode`, requested with ``dir="-"``.
    shifted
        Whether the word is taken by the domain `adc`, which lags `converters`. That costs a clock.
    halved
        Whether `sync` has half the rate of `converters`. It then gets the mean of two samples, or
        either of them that is on a rail.
    """

    o: stream.Interface

    def __init__(self, pins: Any, *, shifted: bool, halved: bool) -> None:
        self._pins, self._shifted, self._halved = pins, shifted, halved
        super().__init__({"o": Out(samples(BITS))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        domain = "adc" if self._shifted else "converters"
        m.submodules.data = data = io.FFBuffer(io.Direction.Input, self._pins.data, i_domain=domain)
        sample = (data.i ^ _ZERO).as_signed()
        if self._shifted:
            sample = _later(m, sample, "aligned")
        if self._halved:
            earlier = _later(m, sample, "earlier")
            mean = (sample + earlier).shift_right(1)
            mean = Mux(_clipped(sample), sample, Mux(_clipped(earlier), earlier, mean))
            sample = Signal(signed(BITS), name="mean")
            m.d.sync += sample.eq(mean)
        m.submodules.stabilizer = stabilizer = io.Buffer(io.Direction.Output, self._pins.stabilizer)
        m.submodules.encode = encode = io.Buffer(io.Direction.Output, self._pins.encode)
        m.d.comb += [
            self.o.payload.eq(sample),
            self.o.valid.eq(1),
            stabilizer.o.eq(1),
            encode.o.eq(0b10),  # a steady differential low: the board's oscillator clocks the ADC
        ]
        return m


class StemlabDac(wiring.Component):
    """OUT1 and OUT2, which take turns on one bus. The bus carries 0 V from configuration on.

    The strobes have the phases of the maker's own design: WRT rises in the middle of each 4 ns
    word and CLK 0.5 ns before it. They come from the domains `dac_wrt` and `dac_clk`, and the
    words from `converters`, whose edges include those of `sync`.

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
        drive("data", out2, out1, "converters", init=_ZERO)
        drive("sel", high, low, "converters")
        drive("rst", reset, reset, "converters", init=1)
        drive("wrt", low, high, "dac_wrt")
        drive("clk", low, high, "dac_clk")
        return m
