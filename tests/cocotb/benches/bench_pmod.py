"""An Arty or an ECPIX-5 at its pins, with a UART and converters outside."""

import os
import random
from bisect import bisect_right
from itertools import pairwise

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import Timer

from tests.cocotb.benches.host import Host, UartLink
from tests.cocotb.benches.triggers import check_triggers
from tests.cocotb.models.serial_converters import Ad5541a, Ad7476a, now
from tests.cocotb.models.xadc import Xadc

# From the input's sampling to the DAC's update, in ns, as docs/boards gives them.
DELAYS = {"ad1": 1810, "xadc": 1885}
PERIODS = {"ad1": 1020, "xadc": 1040}


class Rig:
    """`signal()` is the ADC's input, as a fraction of its range about mid-scale."""

    def __init__(self, dut, round_trip=0):
        self.kind = os.environ["ADC"]
        self.signal = lambda: 0.0
        Clock(dut.clk100_0__io, 10, "ns", impl="gpi").start(start_high=False)
        self.host = Host(UartLink(dut))
        self.dac = Ad5541a(
            dut.da3_0__cs__io, dut.da3_0__sclk__io, dut.da3_0__data__io, dut.da3_0__ldac__io
        )
        if self.kind == "xadc":
            self.adc = Xadc(dut.adc.xadc, 10, lambda: (1 + self.signal()) / 2)
        else:
            pins = dut.ad1_0__cs__io, dut.ad1_0__sclk__io, dut.ad1_0__data__io
            self.adc = Ad7476a(*pins, lambda: (1 + self.signal()) * Ad7476a.SUPPLY / 2, round_trip)

    def output(self):
        return 2 * self.dac.volts / Ad5541a.REFERENCE - 1

    async def outputs_during(self, microseconds):
        first = len(self.dac.updates)
        await Timer(microseconds, "us")
        return [(time, code / 32768 - 1) for time, code in self.dac.updates[first:]]


def leds(dut):
    """Enabled, well, clipping."""
    if os.environ["BOARD"].startswith("arty"):
        return [int(getattr(dut, f"led_{n}__io").value) for n in (1, 2, 3)]
    return [1 - int(getattr(dut, f"rgb_led_{n}__io").value) for n in ("1__g", "2__b", "3__r")]


async def check_coding(rig, levels):
    for level in levels:
        rig.signal = lambda level=level: level
        assert await rig.host.get("centered") == level


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def the_loop_closes_through_the_converters(dut):
    rig = Rig(dut)
    host = rig.host
    await Timer(2, "us")
    assert rig.output() == 0, "the DAC is brought to mid-scale at once"

    identity = await host.hello()
    assert identity["board"] == os.environ["BOARD"]
    assert f"{identity['build_id']:08x}" == os.environ["BUILD_ID"]
    assert identity["sample_period"] * 1e9 / identity["clock"] == PERIODS[rig.kind]
    assert (identity["adc_bits"], identity["dac_bits"], identity["link_rate"]) == (12, 16, 400_000)
    await check_coding(rig, [0x555 / 2048, -0x556 / 2048, -1, 2047 / 2048])
    assert {code for _, code in rig.dac.updates} == {0x8000}
    assert leds(dut) == [0, 1, 1]

    # Every sample decides one update of the DAC, always the same time later.
    v1 = 0x2AAB / 32768
    rig.signal = lambda: 0.25
    await host.set(v1=v1, enable=1)
    inputs = {}
    rig.signal = lambda: inputs.setdefault(now(), random.choice([-0.25, 0.25]))
    await Timer(4, "us")
    for time, output in await rig.outputs_during(60):
        sampled = rig.adc.sampled_at[bisect_right(rig.adc.sampled_at, time) - 2]
        assert time - sampled == DELAYS[rig.kind]
        assert output == v1 * inputs[sampled] / 0.25

    # With a wire from output to input there are two wells, and the threshold picks one.
    rig.signal = rig.output
    for x0, well in ((-0.5, 1), (0.5, -1)):
        await host.set(x0=x0)
        await host.set(x0=0)
        assert {output for _, output in await rig.outputs_during(6)} == {well * v1}
        assert leds(dut)[:2] == [1, well > 0]

    await host.set(enable=0)
    assert {output for _, output in await rig.outputs_during(4)} == {0}
    times = [time for time, _ in rig.dac.updates[10:]]
    assert {b - a for a, b in pairwise(times)} == {PERIODS[rig.kind]}
    assert host.parser.skipped_bytes == 0
    await check_triggers(dut, host, 10)


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def the_adc_is_read_through_slow_wiring(dut):
    rig = Rig(dut, round_trip=19)
    await rig.host.hello()
    await check_coding(rig, [0x555 / 2048, -0x556 / 2048])
