# amaranth: UnusedElaboratable=no
"""The UART against a line that is timed in seconds, not in clocks."""

import pytest
from amaranth.sim import Simulator

from doublewell.contract.frames import BAUD_RATES
from doublewell_gateware.link.baud_finder import BaudFinder
from doublewell_gateware.uart import Uart

DATA = bytes([0x00, 0xFF, 0x55, 0xAA, 0x01, 0x80, 0x7E])
RATES = [(125_000_000, 4_000_000), (100_000_000, 3_000_000), (100_000_000, 4_000_000)]


def bits_of(data, stop=1):
    return [bit for byte in data for bit in (0, *(byte >> i & 1 for i in range(8)), stop)]


def run(uart, clock, bench):
    simulator = Simulator(uart)
    simulator.add_clock(1 / clock)
    simulator.add_testbench(bench)
    simulator.run()


def receive(clock, baud, pulses, **more):
    """The bytes that the UART holds after the line has gone through (level, seconds) pulses."""
    uart, received = Uart(clock=clock, baud=baud, **more), bytearray()

    async def bench(ctx):
        for level, seconds in [(1, 0.103e-6), *pulses, (1, 12 / baud)]:
            ctx.set(uart.rx, level)
            await ctx.delay(seconds)
        await ctx.tick()
        ctx.set(uart.o.ready, 1)
        for _ in range(40):
            *_, valid, byte = await ctx.tick().sample(uart.o.valid, uart.o.payload)
            if valid:
                received.append(byte)

    run(uart, clock, bench)
    return bytes(received)


@pytest.mark.parametrize(("clock", "baud"), RATES)
def test_sends_back_to_back_with_every_edge_within_a_clock_of_its_place(clock, baud):
    uart, line = Uart(clock=clock, baud=baud), []

    async def bench(ctx):
        rest = list(DATA)
        for _ in range(int((10 * len(DATA) + 3) * clock / baud)):
            ctx.set(uart.i.valid, bool(rest))
            ctx.set(uart.i.payload, rest[0] if rest else 0)
            *_, ready, level = await ctx.tick().sample(uart.i.ready, uart.tx)
            line.append(level)
            if ready and rest:
                rest.pop(0)

    def edges(levels):
        return [at for at, level in enumerate(levels) if level != [1, *levels][at]]

    run(uart, clock, bench)
    found = edges(line)
    expected = [found[0] + bit * clock / baud for bit in edges(bits_of(DATA))]
    assert found == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("mismatch", [0.96, 1, 1.04])
@pytest.mark.parametrize(("clock", "baud"), RATES)
def test_receives_from_a_sender_four_percent_off(clock, baud, mismatch):
    assert receive(clock, baud, [(bit, mismatch / baud) for bit in bits_of(DATA)]) == DATA


def test_glitches_breaks_and_missing_stop_bits_give_no_bytes():
    bit = 1 / 4e6
    glitch = [(0, 0.3 * bit), (1, 2 * bit)]
    pause = [(0, 25 * bit), (1, 2 * bit)]
    unfinished = [*((level, bit) for level in bits_of(b"x", stop=0)), (1, bit)]
    good = [(level, bit) for level in bits_of(b"ok")]
    assert receive(100_000_000, 4_000_000, glitch + pause + unfinished + good) == b"ok"


def test_sixteen_bytes_wait_for_a_stalled_reader():
    pulses = [(bit, 1 / 4e6) for bit in bits_of(range(18))]
    assert receive(40_000_000, 4_000_000, pulses) == bytes(range(16))


@pytest.mark.parametrize("baud", [0, 300, 20_000_000])
def test_an_unreachable_rate_is_refused(baud):
    with pytest.raises(ValueError, match="from 6104 to 12500000"):
        Uart(clock=100_000_000, baud=baud)


def chosen_after(clock, pulses, first=0):
    rates = sorted(BAUD_RATES, reverse=True)
    finder, chosen = BaudFinder(clock=clock, rates=rates, first=first), []

    async def bench(ctx):
        for level, seconds in [(1, 0.103e-6), *pulses, (1, 1e-6)]:
            ctx.set(finder.line, level)
            await ctx.delay(seconds)
        chosen.append(rates[ctx.get(finder.choice)])

    run(finder, clock, bench)
    return chosen[0]


@pytest.fixture
def few_zeros(monkeypatch):
    """tests/cocotb sends the whole run."""
    monkeypatch.setattr("doublewell_gateware.link.baud_finder.BAUD_ZEROS", 4)
    return 4


def zeros(count, baud, pause=1):
    return [(0, 9 / baud), (1, pause / baud)] * count


@pytest.mark.parametrize("mismatch", [0.975, 1.025])
@pytest.mark.parametrize("baud", BAUD_RATES)
def test_each_rate_is_told_from_the_others_by_its_zeros(few_zeros, baud, mismatch):
    first = 2 if baud == max(BAUD_RATES) else 0
    assert chosen_after(50_000_000, zeros(few_zeros, baud * mismatch, pause=1.7), first) == baud


@pytest.mark.parametrize(
    "pulses",
    [
        zeros(3, 1e6),
        zeros(3, 1e6) + zeros(1, 2e6) + zeros(3, 1e6),
        zeros(6, 1.5e6),
        # As long as a zero at 1 Mbaud, once its counter has gone round.
        [(0, 2**12 / 50e6 + 9e-6), (1, 1e-6)] * 4,
    ],
    ids=["too few", "interrupted", "no rate of ours", "breaks"],
)
def test_other_pulses_leave_the_rate_alone(few_zeros, pulses):
    assert chosen_after(50_000_000, pulses) == max(BAUD_RATES)


def test_it_receives_at_the_rate_that_it_has_found(few_zeros):
    pulses = [(bit, 1 / 3e6) for bit in bits_of(bytes(few_zeros + 1) + DATA)]
    assert receive(100_000_000, 4_000_000, pulses, others=BAUD_RATES).endswith(DATA)
