"""The XADC, converting one channel without pause, as its registers tell it to."""

import random

import cocotb
from cocotb.triggers import FallingEdge, Timer

from .serial_converters import now


class Xadc:
    """Plays `cell` on a DCLK of `period` ns. Its read port answers after 2 to 8 clocks."""

    def __init__(self, cell, period, volts):
        self.sampled_at = []
        self._cell, self._period, self._volts = cell, period, volts
        setup, mode, clock = (int(getattr(cell, f"INIT_4{n}").value) for n in range(3))
        assert mode >> 12 == 3, "single-channel mode"
        assert not mode & 1, "the over-temperature alarm stays on"
        assert setup & 0x1F == 3, "the channel is V_P/V_N"
        assert not setup & 0x3300, "no averaging, event mode or longer acquisition"
        self._bipolar = bool(setup & 0x400)
        self._adc_period = (clock >> 8) * period
        assert 1e3 / self._adc_period <= 26, "ADCCLK is 26 MHz at most"
        cocotb.start_soon(self._convert())

    async def _convert(self):
        await Timer(3333, "ns")  # its own calibration, much shortened
        await FallingEdge(self._cell.DCLK)
        while True:
            self.sampled_at.append(now())
            low = -2048 if self._bipolar else 0
            code = min(max(round(self._volts() * 4096), low), low + 4095) % 4096
            await Timer(22 * self._adc_period, "ns")
            cocotb.start_soon(self._finish(code))
            await Timer(4 * self._adc_period, "ns")

    async def _finish(self, code):
        cell = self._cell
        cell.EOC.value = 1
        await Timer(1, "ns")
        assert (cell.DEN.value, cell.DWE.value, cell.DADDR.value) == (1, 0, 3)
        await Timer(self._period, "ns")
        cell.EOC.value = 0
        await Timer(random.randint(1, 7) * self._period, "ns")
        cell.DRDY.value, cell.DO.value = 1, code << 4 | random.getrandbits(4)
        await Timer(self._period, "ns")
        cell.DRDY.value, cell.DO.value = 0, random.getrandbits(16)
