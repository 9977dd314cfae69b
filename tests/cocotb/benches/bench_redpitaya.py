"""A Red Pitaya at its pins and at the processor's ports."""

import os
import random
from itertools import count, pairwise

import cocotb
from cocotb.triggers import RisingEdge, Timer, gather
from cocotbext.axi import AxiBurstType, AxiResp

from doublewell.contract.features import Feature
from doublewell.contract.frames import (
    BAUD_RATES,
    BAUD_ZEROS,
    MIN_DECIMATION,
    SAMPLE_FRAME_BYTES,
    Fault,
    Kind,
    command,
)
from doublewell.contract.mailbox import MAILBOX
from doublewell.contract.registers import Action, entries
from doublewell_gateware.uart import BITS_PER_BYTE
from tests.cocotb.benches.host import Host, MailboxLink, UartLink
from tests.cocotb.benches.triggers import check_triggers
from tests.cocotb.models.serial_converters import now
from tests.cocotb.models.stemlab import Ad9767, Ltc2145, Pll, start_processor

CLOCK, LATE = int(os.environ["CLOCK"]), os.environ["ADC_PHASE"] != "0"
SAMPLES = 125_000_000 // CLOCK
DELAY = {1: 101.5, 2: 145.5}[SAMPLES] + 8 * LATE
"""ns from the middle of the samples to the DAC's update by the comparator, as in docs/boards."""
PROCESSOR_PAUSE = 400  # ns for each word, beyond the bus's own time: a guess, meant to be too long


def address(position):
    return MAILBOX.address + 4 * position


def stall_at_random(master):
    writer, reader = master.write_if, master.read_if
    channels = writer.aw_channel, writer.w_channel, writer.b_channel
    for channel in (*channels, reader.ar_channel, reader.r_channel):
        channel.set_pause_generator(random.random() < 0.4 for _ in count())


async def power_up(dut):
    dut.uart_0__rx__io.value = 1
    masters = start_processor(dut.processor.ps7)
    await Pll(dut.pll).start()
    return masters


@cocotb.test(timeout_time=600, timeout_unit="us")
async def the_loop_closes_through_the_converters(dut):
    signal = [lambda: 0.0]
    pins = (getattr(dut, f"dac_0__{pin}__io") for pin in ("data", "sel", "wrt", "clk", "rst"))
    dac = Ad9767(*pins)
    Ltc2145(dut.pll.CLKOUT0, dut.adc_0__data__io, lambda: signal[0](), late=LATE)
    await Timer(10, "ps")
    assert (dut.dac_0__data__io.value, dut.dac_0__rst__io.value) == (0x1FFF, 1), "before any clock"
    assert dut.adc_0__stabilizer__io.value == 1

    gp0, _ = await power_up(dut)
    host = Host(MailboxLink(gp0))
    identity = await host.hello()
    assert (identity["board"], identity["clock"]) == ("redpitaya", CLOCK)
    assert f"{identity['build_id']:08x}" == os.environ["BUILD_ID"]
    for volts in (0x1555 / 8192, -0x1556 / 8192, -1, 8191 / 8192):
        signal[0] = lambda volts=volts: volts
        assert await host.get("centered") == volts
        assert dac.out2 == volts, "the monitor"
    assert {out1 for _, out1, _ in dac.updates} == {0}

    async def outputs_during(nanoseconds):
        first = len(dac.updates)
        await Timer(nanoseconds, "ns")
        return dac.updates[first:]

    v1 = 0xAAB / 8192
    await host.set(v1=v1, enable=1)
    inputs = {}
    signal[0] = lambda: inputs.setdefault(round(now(), 3), random.choice([-0.3, -0.1, 0.2, 0.4]))
    await Timer(200, "ns")
    updates = await outputs_during(2000)
    changed = next(n for n in range(1, len(updates)) if updates[n][1] != updates[n - 1][1])
    for number, (time, out1, _) in enumerate(updates[changed:]):
        middle = time - DELAY - 8 * (number % SAMPLES)
        seen = sum(inputs[round(middle + 8 * n - 4 * (SAMPLES - 1), 3)] for n in range(SAMPLES))
        assert out1 == (v1 if seen > 0 else -v1)

    # One clipped sample is enough for the flag.
    for first in range(SAMPLES):
        signal[0] = lambda: 0.0
        await Timer(400, "ns")
        await host.write(action=Action.CLEAR_FAULTS)
        assert not await host.get("faults")
        spike = iter([0.0] * first + [1.0])
        await RisingEdge(dut.pll.CLKOUT0 if SAMPLES == 1 else getattr(dut.pll, f"CLKOUT{3 + LATE}"))
        signal[0] = lambda spike=spike: next(spike, 0.0)
        await Timer(400, "ns")
        assert await host.get("faults") == Fault.INPUT_CLIPPED

    # With a cable from OUT1 to IN1 there are two wells, and the threshold picks one.
    signal[0] = lambda: dac.out1
    for x0, well in ((-0.5, 1), (0.5, -1)):
        await host.set(x0=x0, monitor_well=1)
        await host.set(x0=0)
        assert {(out1, out2 > 0) for _, out1, out2 in await outputs_during(400)} == {
            (well * v1, well > 0)
        }
        assert (dut.led_1__io.value, dut.led_2__io.value) == (1, well > 0)

    await host.set(
        **{"use_cantilever": 1} if identity["features"] & Feature.CANTILEVER else {"enable": 0}
    )
    assert {out1 for _, out1, _ in await outputs_during(400)} == {0}
    assert {round(b[0] - a[0], 3) for a, b in pairwise(dac.updates)} == {8}
    await check_triggers(dut, host, 8 * SAMPLES)
    await host.link.die()


@cocotb.test(timeout_time=300, timeout_unit="us")
async def every_address_answers_even_with_no_adc_clock(dut):
    async def visit(master, base):
        stall_at_random(master)
        for _ in range(25):
            burst = random.choice([AxiBurstType.INCR, AxiBurstType.FIXED])
            where = base + random.randrange(0x0800_0000)
            length, size = random.randint(1, 70), random.randint(0, 2)
            wrote, read = await gather(
                master.write(where, random.randbytes(length), burst=burst, size=size),
                master.read(where, length, burst=burst, size=size),
            )
            assert (wrote.resp, read.resp, read.data) == (AxiResp.OKAY, AxiResp.OKAY, bytes(length))

    gp0, gp1 = start_processor(dut.processor.ps7)
    visits = [visit(gp0, 0x4000_0000), visit(gp0, 0x7000_0000), visit(gp1, 0x8000_0000)]
    await gather(*visits)
    assert await gp0.read_dwords(address(0), 5) == [MAILBOX.magic, 0, 0, 0, 0]
    assert await gp1.read_dword(0x83C0_0000) == 0


@cocotb.test(timeout_time=300, timeout_unit="us")
async def bursts_with_stalls_carry_the_protocol(dut):
    gp0, _ = await power_up(dut)
    stall_at_random(gp0)

    class Bursts:
        sent = taken = 0

        async def send(self, data):
            await gp0.write_dwords(address(MAILBOX.to_device_at + self.sent), list(data))
            self.sent += len(data)
            await gp0.write_dword(address(MAILBOX.to_device_written_at), self.sent)

        async def receive(self):
            start, self.taken = (
                self.taken,
                await gp0.read_dword(address(MAILBOX.to_host_written_at)),
            )
            if start == self.taken:
                return b""
            return (await gp0.read(address(MAILBOX.to_host_at) + start, self.taken - start)).data

    host = Host(Bursts())
    assert (await host.hello())["board"] == "redpitaya"
    await host.set(x0=-0.375, lockup=12345)
    assert (await host.get("x0"), await host.get("lockup")) == (-0.375, 12345)

    ring = address(MAILBOX.to_host_at)
    words = (await gp0.read(ring, 32)).data
    assert (await gp0.read(ring + 12, 32, burst=AxiBurstType.WRAP)).data == words[12:] + words[:12]
    assert (await gp0.read(ring + 8, 16, burst=AxiBurstType.FIXED)).data == 4 * words[8:12]
    assert (await gp0.read(ring + 1, 13, size=0)).data == words[1:14]
    await gp0.write(address(MAILBOX.to_host_taken_at), b"\x55")
    assert await gp0.read_dword(address(MAILBOX.to_host_taken_at)) == 0, "part of a word is ignored"
    assert host.parser.skipped_bytes == 0


@cocotb.test(timeout_time=300, timeout_unit="us")
async def a_dead_bridge_does_not_block_the_uart(dut):
    gp0, _ = await power_up(dut)
    uart, network = Host(UartLink(dut)), Host(MailboxLink(gp0))
    await network.hello()
    await network.set(x0=0.125, stream_last_phase=MIN_DECIMATION - 1, stream_enable=1)
    while not network.streamed:
        await Timer(1, "us")
    await network.link.die()

    # As if it had been dead for long: the ring is full but for a few bytes.
    written = await gp0.read_dword(address(MAILBOX.to_host_written_at))
    full_at = written + 300
    taken = (full_at - MAILBOX.to_host_bytes) % MAILBOX.counter_modulus
    await gp0.write_dword(address(MAILBOX.to_host_taken_at), taken)
    await Timer(20, "us")
    assert await gp0.read_dword(address(MAILBOX.to_host_written_at)) == full_at
    assert not uart.streamed and not uart.parser.skipped_bytes

    await uart.set(stream_enable=0)
    network = Host(MailboxLink(gp0))
    await Timer(2, "us")
    assert await network.get("x0") == 0.125
    await network.link.die()


# Frames arrive a reading at a time, and one reading of a full ring takes over 2 ms.
@cocotb.test(timeout_time=5, timeout_unit="ms")
async def the_mailbox_carries_ten_times_the_uarts_rate(dut):
    gp0, _ = await power_up(dut)
    host = Host(MailboxLink(gp0, pause=PROCESSOR_PAUSE))
    await host.hello()
    # The device offers far more than can cross, so the mailbox sets the pace.
    await host.set(stream_last_phase=MIN_DECIMATION - 1, stream_enable=1)
    began = now()
    while len(host.streamed) < 16:
        await Timer(1, "us")
    rate = len(host.streamed) * SAMPLE_FRAME_BYTES / (now() - began) * 1e9
    dut._log.info(f"the mailbox carried {rate / 1e6:.1f} MB/s")
    assert rate > 10 * max(BAUD_RATES) / BITS_PER_BYTE
    assert not host.parser.skipped_bytes
    await host.link.die()


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def either_side_may_start_afresh_with_bytes_in_flight(dut):
    gp0, _ = await power_up(dut)
    host = Host(MailboxLink(gp0))
    await host.hello()
    await host.set(x0=0.125, stream_last_phase=MIN_DECIMATION - 1, stream_enable=1)
    while not host.streamed:
        await Timer(100, "ns")

    # The device's side, by a PLL that loses its lock.
    dut.pll.LOCKED.value = 0
    await Timer(5, "ns")
    dut.pll.LOCKED.value = 1
    await Timer(20, "us")
    await host.hello()
    assert await host.get("x0") == 0
    assert host.parser.skipped_bytes < SAMPLE_FRAME_BYTES, "only the frame that was cut is lost"

    # The processor's side, by a bridge that dies with half a command sent.
    await host.set(x0=0.25)
    await host.link.send(command(Kind.WRITE, 99, entries({"x0": 1}))[:-1])
    await host.link.die()
    host = Host(MailboxLink(gp0))
    await host.link.send(bytes(8))
    assert await host.get("x0") == 0.25
    await host.link.die()


@cocotb.test(timeout_time=3, timeout_unit="ms")
async def the_uart_follows_the_host_and_ssh_keeps_its_rate(dut):
    gp0, _ = await power_up(dut)
    uart = Host(UartLink(dut, 3_000_000))
    await uart.link.send(bytes(BAUD_ZEROS + 1))
    assert (await uart.hello())["link_rate"] == 300_000
    network = Host(MailboxLink(gp0))
    assert (await network.hello())["link_rate"] == 400_000
    await network.link.die()
