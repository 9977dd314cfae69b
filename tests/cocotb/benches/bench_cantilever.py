"""A bare board: commands in by UART, the loop closed on the built-in cantilever, frames out."""

import math

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import Timer

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.frames import (
    DECIMATOR_ORDER,
    SAMPLES_PER_FRAME,
    STREAM_SAMPLE,
    STREAM_TRAILER,
    STREAM_WORD_BYTES,
)
from doublewell.contract.registers import Action
from doublewell.contract.timing import DAC_LAG, MODEL_LATENCY
from doublewell_sim.model import Cantilever
from tests.cocotb.benches.host import Host, UartLink
from tests.cocotb.models.serial_converters import Ad5541a, now

MODEL = Cantilever(f0=4000, q=8, sigma0=0, gain=0.8)
START, V1 = 0.6, 0.125
DECIMATION = 19  # 51,600 samples/s
FRAMES = 3
LOOP_DELAY = MODEL.delay + (DAC_LAG + MODEL_LATENCY) / 100e6


def expected_stream(step, count):
    """x and the output of an ideal oscillator under sampled ±V1, through three boxcars."""
    omega, x, v, trace = 2 * math.pi * MODEL.f0, START, 0.0, []
    output = V1
    for _ in range((count + 5) * DECIMATION):
        trace.append((x, output))
        decided = math.copysign(V1, x)
        for part in range(20):
            output = decided if part * step / 20 >= LOOP_DELAY else output
            force = MODEL.gain * output
            v += (omega**2 * (force - x) - omega / MODEL.q * v) * step / 20
            x += v * step / 20
    channels = np.transpose(trace)
    for _ in range(DECIMATOR_ORDER):
        channels = [np.convolve(channel, np.ones(DECIMATION) / DECIMATION) for channel in channels]
    # The first result that is sent is the fifth, and each integrator is a sample behind.
    return np.array(channels)[:, 5 * DECIMATION - 1 - DECIMATOR_ORDER :: DECIMATION][:, :count]


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def a_double_well_streams_out(dut):
    Clock(dut.clk100_0__io, 10, "ns", impl="gpi").start(start_high=False)
    dac = Ad5541a(dut.da3_0__cs__io, dut.da3_0__sclk__io, dut.da3_0__data__io, dut.da3_0__ldac__io)
    host = Host(UartLink(dut))
    identity = await host.hello()
    clock, period = identity["clock"], identity["sample_period"]

    shift = math.ceil(math.log2(DECIMATION**DECIMATOR_ORDER))
    codes = MODEL.registers(clock=clock, sample_period=period)
    codes |= {"model_start_x": OPERAND.encode(START), "use_cantilever": 1}
    codes |= {"v1": SAMPLE.encode(V1), "enable": 1}
    codes |= {"stream_last_phase": DECIMATION - 1, "stream_epoch": 7, "stream_enable": 1}
    codes |= {"stream_shift": shift, "stream_v_shift": shift}
    await host.write(**codes | {"action": codes["action"] | Action.RESTART_STREAM})

    async def arrival_of(frame):
        while len(host.streamed) <= frame:
            await Timer(2, "us")
        return now()

    arrivals = [await arrival_of(frame) for frame in range(FRAMES)]
    rate = SAMPLES_PER_FRAME * (FRAMES - 1) * 1e9 / (arrivals[-1] - arrivals[0])
    assert rate > 50_000
    assert await host.get("switches") >= 4, "a command works while frames flow"

    samples = []
    for number, frame in enumerate(host.streamed[:FRAMES]):
        starts = range(0, len(frame.payload), STREAM_WORD_BYTES)
        *words, trailer = (
            int.from_bytes(frame.payload[at : at + STREAM_WORD_BYTES], "little") for at in starts
        )
        trailer = STREAM_TRAILER.unpack(trailer)
        assert (trailer["index"], trailer["epoch"]) == (number * SAMPLES_PER_FRAME, 7)
        samples += map(STREAM_SAMPLE.unpack, words)

    def channel(name):
        scale = STREAM_SAMPLE.fields[name].step * 2**shift / DECIMATION**DECIMATOR_ORDER
        return scale * np.array([sample[name] for sample in samples])

    # The start falls anywhere between two samples, which is up to 0.026 rad at f0.
    x, output = expected_stream(period / clock, len(samples))
    assert np.abs(channel("x") - x).max() < 0.026 * START
    assert np.corrcoef(channel("output"), output)[0, 1] > 0.995
    assert np.corrcoef(channel("v")[1:-1], x[2:] - x[:-2])[0, 1] > 0.99
    assert {code for _, code in dac.updates} == {0x8000}, "the real DAC stays at 0 V"
    assert host.parser.skipped_bytes == 0
