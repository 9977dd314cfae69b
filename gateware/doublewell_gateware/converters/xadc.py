"""The 12-bit ADC inside a Xilinx 7-series FPGA, on its dedicated inputs."""

from math import ceil
from typing import Any

from amaranth import ClockSignal, Const, Instance, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..ports import samples
from .common import flip_sign_bit

__all__ = ["Xadc", "XadcReader"]

_BITS = 12
_MAX_ADC_CLOCK = 26_000_000
_ADC_CLOCKS_PER_SAMPLE = 26
_VP_VN = 0x03  # the channel, and the address of its result
_SINGLE_CHANNEL = 0x3FAE  # calibrated; of the alarms, only over-temperature stays on
_READ_CLOCKS = 12  # allowed for the read port's answer


class XadcReader(wiring.Component):
    """Turns the XADC's results into evenly spaced samples.

    The read port's latency is not fixed, so samples are timed from the end of conversion. They
    also flow while the XADC is still calibrating itself, so that the DAC is written from the
    start. Falling into step with the first conversion lengthens one period and shortens none.

    Parameters
    ----------
    period : int
        Clocks per conversion.

    Members
    -------
    eoc, drdy, result : In(1), In(1), In(16)
        The XADC's EOC, DRDY and DO.
    o : Out(samples of 12 bits)
    """

    eoc: Signal
    drdy: Signal
    result: Signal
    o: stream.Interface

    def __init__(self, *, period: int) -> None:
        self._period = period
        super().__init__({"eoc": In(1), "drdy": In(1), "result": In(16), "o": Out(samples(_BITS))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        with m.If(self.drdy):
            m.d.sync += self.o.payload.eq(flip_sign_bit(self.result[-_BITS:]))

        time = Signal(range(self._period))
        m.d.sync += time.eq(time + 1)
        with m.If(self.eoc | (time == self._period - 1)):
            m.d.sync += time.eq(0)

        too_soon = Signal(range(self._period))
        m.d.sync += self.o.valid.eq(0)
        with m.If(too_soon != 0):
            m.d.sync += too_soon.eq(too_soon - 1)
        with m.Elif(time == _READ_CLOCKS - 1):
            m.d.sync += [self.o.valid.eq(1), too_soon.eq(self._period - 1)]
        return m


class Xadc(wiring.Component):
    """Converts V_P − V_N, from 0 to 1 V, once every `period` clocks.

    Parameters
    ----------
    clock : int
        In Hz.
    pins
        A resource with the ports `p` and `n`, requested with ``dir="-"``.

    Members
    -------
    o : Out(samples of 12 bits)
    """

    o: stream.Interface

    def __init__(self, *, clock: int, pins: Any) -> None:
        self._pins = pins
        self._divider = max(2, ceil(clock / _MAX_ADC_CLOCK))
        self.period = self._divider * _ADC_CLOCKS_PER_SAMPLE
        super().__init__({"o": Out(samples(_BITS))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.reader = reader = XadcReader(period=self.period)
        wiring.connect(m, reader.o, wiring.flipped(self.o))
        m.submodules.xadc = Instance(
            "XADC",
            p_INIT_40=Const(_VP_VN, 16),
            p_INIT_41=Const(_SINGLE_CHANNEL, 16),
            p_INIT_42=Const(self._divider << 8, 16),
            i_DCLK=ClockSignal(),
            i_RESET=Const(0),
            i_CONVST=Const(0),
            i_CONVSTCLK=Const(0),
            i_VP=self._pins.p.io,
            i_VN=self._pins.n.io,
            i_VAUXP=Const(0, 16),
            i_VAUXN=Const(0, 16),
            i_DEN=reader.eoc,
            i_DADDR=Const(_VP_VN, 7),
            i_DWE=Const(0),
            i_DI=Const(0, 16),
            o_EOC=reader.eoc,
            o_DRDY=reader.drdy,
            o_DO=reader.result,
        )
        return m
