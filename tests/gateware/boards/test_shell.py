"""The small blocks of a board's top level. tests/cocotb runs them all together."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from doublewell_gateware.converters.xadc import XadcReader
from doublewell_gateware.shell.leds import Leds
from doublewell_gateware.shell.link_switch import LinkSwitch


def run(block, bench):
    simulator = Simulator(block)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_leds_beat_follow_and_hold_a_single_clipped_sample():
    leds, seen = Leds(clock=256), []

    async def bench(ctx):
        for time in range(512):
            ctx.set(leds.enabled, time >= 100)
            ctx.set(leds.well, time >= 300)
            ctx.set(leds.clipping, time == 10)
            await ctx.tick()
            seen.append([ctx.get(leds.o[bit]) for bit in range(4)])

    run(leds, bench)
    heartbeat, enabled, well, clipping = np.transpose(seen)
    assert list(np.flatnonzero(np.diff(heartbeat)) + 1) == [128, 256, 384]
    assert (enabled.sum(), well.sum()) == (412, 212) and 60 < clipping.sum() <= 64


def test_a_link_takes_over_from_a_dead_one_that_has_stalled_the_device():
    switch = LinkSwitch()

    async def bench(ctx):
        ctx.set(switch.device.i.valid, 1)
        ctx.set(switch.first.i.ready, 1)
        ctx.set(switch.second.o.valid, 1)
        await ctx.tick()
        assert ctx.get(switch.second.i.valid) and not ctx.get(switch.first.i.valid)
        assert not ctx.get(switch.device.i.ready)

        ctx.set(switch.first.o.valid, 1)
        ctx.set(switch.first.o.payload, 42)
        await ctx.tick()
        assert ctx.get(switch.device.i.ready) and not ctx.get(switch.second.i.valid)
        assert ctx.get(switch.device.o.payload) == 42

        ctx.set(switch.first.o.valid, 0)
        ctx.set(switch.second.o.valid, 0)
        await ctx.tick().repeat(3)
        assert ctx.get(switch.first.i.valid)

    run(switch, bench)


@pytest.mark.parametrize("first_conversion", range(60, 90, 3))
def test_xadc_samples_flow_from_the_start_and_never_come_early(first_conversion):
    period = 30
    reader, times, values = XadcReader(period=period), [], []

    async def bench(ctx):
        for time in range(300):
            conversion, phase = divmod(time - first_conversion, period)
            ctx.set(reader.eoc, conversion >= 0 and phase == 0)
            answers = conversion >= 0 and phase == 2 + conversion % 5
            ctx.set(reader.drdy, answers)
            ctx.set(reader.result, conversion << 4 | 0xF if answers else 0xABCD)
            await ctx.tick()
            if ctx.get(reader.o.valid):
                times.append(time)
                values.append(ctx.get(reader.o.payload))

    run(reader, bench)
    assert times[0] < period
    assert min(np.diff(times)) == period
    assert sum(np.diff(times) != period) <= 1
    assert values[-5:] == [(time - first_conversion) // period - 2048 for time in times[-5:]]
