"""The compiled device at the ends of its ranges, with its output wired to its input."""

import pytest

from doublewell.contract.formats import OBSERVER_GAIN, SAMPLE
from doublewell.contract.frames import MAX_DECIMATION, SAMPLES_PER_FRAME, Fault, FrameParser, Kind
from doublewell.contract.registers import STATUS, Action, entries
from tests.gateware.device.compiled import Compiled
from tests.gateware.link.boxcars import opened

RUNAWAY = {"observer_enable": 1, "observer_block": 3, "observer_v_e": OBSERVER_GAIN.encode(1)}


@pytest.mark.parametrize(
    ("codes", "fault"),
    [
        ({"output_offset": 1000}, Fault(0)),
        ({"output_offset": SAMPLE.lowest}, Fault.INPUT_CLIPPED),
        ({"output_offset": SAMPLE.highest - 3}, Fault.INPUT_CLIPPED),
        ({"output_offset": 1000, "limit_above": 900}, Fault.OUTPUT_CLIPPED),
        ({"output_offset": 1000} | RUNAWAY, Fault.SATURATED),
        ({"output_offset": 1000, "guard": 999}, Fault.GUARD_TRIPPED),
        ({"output_offset": 1000, "watchdog": 1}, Fault.WATCHDOG_TRIPPED),
    ],
)
def test_a_fault_stays_until_it_is_cleared(codes, fault):
    device = Compiled()
    device.write(enable=1, **codes)
    device.machine.run(3000)
    status = device.read(STATUS)
    assert status["tripped"] == fault & (Fault.GUARD_TRIPPED | Fault.WATCHDOG_TRIPPED)
    assert (status["applied"] == 0) == bool(status["tripped"])
    device.write(enable=0, observer_enable=0, action=Action.REARM)
    assert device.read(STATUS)["faults"] == fault
    device.write(action=Action.CLEAR_FAULTS)
    assert device.read(STATUS)["faults"] == 0


def test_the_largest_decimation_carries_the_most_negative_values():
    device = Compiled()
    device.write(enable=1, output_offset=SAMPLE.lowest, input_offset=SAMPLE.highest)
    stream = {"stream_enable": 1, "stream_last_phase": MAX_DECIMATION - 1, "stream_shift": 45}
    stream |= {"stream_v_shift": 30, "action": Action.RESTART_STREAM}
    device.machine.receive(device.frame(Kind.WRITE, entries(stream)))
    _, frame = FrameParser().feed(device.machine.run(MAX_DECIMATION * (SAMPLES_PER_FRAME + 5)))
    samples, trailer = opened(frame)
    assert samples == [{"x": -65535 * 8, "v": 0, "output": -32768 * 4}] * SAMPLES_PER_FRAME
    assert trailer == {"index": 0, "epoch": 0, "faults": Fault.INPUT_CLIPPED}
