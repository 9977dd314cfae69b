"""The check of the trigger pins, which have the same names on every board."""

from cocotb.triggers import FallingEdge, RisingEdge, Timer, with_timeout

from doublewell.contract.frames import Kind
from doublewell.contract.memories import SEGMENT, SEGMENT_WORDS, SEQUENCE, segment_rate
from doublewell.contract.registers import Action, Trigger


async def check_triggers(dut, host, cycle):
    """An armed sequence waits for the input, and then pulses the output. `cycle` is in ns."""
    segment = SEGMENT.pack(rate=segment_rate(50), trigger=1)
    words = [(SEQUENCE.base + n, segment >> 32 * n & 0xFFFFFFFF) for n in range(SEGMENT_WORDS)]
    await host.command(Kind.WRITE, words)
    await host.write(
        sequence_repeats=1, sequence_trigger=Trigger.FIRST, action=Action.START_SEQUENCE
    )
    await Timer(1, "us")
    output = dut.trigger_0__output__io
    assert not output.value
    dut.trigger_0__input__io.value = 1
    await with_timeout(RisingEdge(output), 20 * cycle, "ns")
    await with_timeout(FallingEdge(output), 60 * cycle, "ns")
