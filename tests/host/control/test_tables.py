"""Tables in volts, and the sequence's limits."""

import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.control.memories import MOST_TABLE_POINTS, Segment, sequence_words
from doublewell_sim.truth import use_true_parameters
from tests.host.link.rig import SLOW, at_call, interrupt

DAC = 2**-13


@pytest.fixture
def still():
    """A device whose x is minus the input offset, whatever it puts out."""
    with dw.connect(f"{SLOW}&sigma0=0&gain=0") as ctl:
        ctl.enable()
        yield ctl


def output_at(ctl, x):
    ctl.set(input_offset=-x)
    status = ctl.status()
    assert status.x == pytest.approx(x, abs=2**-15)
    return status.output


def test_a_table_is_interpolated_and_holds_its_ends(still):
    result = still.upload_table([0.1, -0.2, 0.3], 0.21)
    assert result.table and 0.21 <= result.span < 0.2101
    for x, wanted in [
        (-0.9, 0.1),
        (-0.21, 0.1),
        (-0.07, -0.1),
        (0, -0.2),
        (0.105, 0.05),
        (0.5, 0.3),
    ]:
        assert output_at(still, x) == pytest.approx(wanted, abs=2 * DAC)
    still.set(table=False)
    assert still.status().output == 0


def test_blend_mixes_in_the_second_table(still):
    still.upload_table([0.125, 0.125], 0.1, second=np.full(5000, -0.375))
    for blend, wanted in [(0, 0.125), (0.25, 0), (1, -0.375)]:
        still.set(blend=blend)
        assert still.status().output == wanted


def test_an_upload_that_is_cut_short_never_shows(still):
    still.upload_table([0.125, 0.125], 0.1)
    stream = still.stream(block_seconds=0.1)
    next(stream)
    with pytest.raises(KeyboardInterrupt), at_call(600, interrupt):
        still.upload_table([0.5, 0.5], 0.1)
    assert {output_at(still, x) for x in (-0.09, 0, 0.09)} == {0.125}
    assert set(np.concatenate([next(stream).output for _ in range(4)])) == {0.125}
    still.upload_table([0.25, 0.25], 0.1)
    assert still.status().output == 0.25


@pytest.mark.parametrize(
    "output, span, message",
    [
        *(
            (output, 0.1, "a list of 2 to 1,000,000 voltages")
            for output in (
                [],
                [0.1],
                0.1,
                None,
                "01",
                ["0", "1"],
                [0, 1j],
                [[0, 0], [0, 0]],
                [0, 10**400],
                np.zeros(MOST_TABLE_POINTS + 1),
                range(10**12),
                np.broadcast_to(np.int8(0), (2, 10**12)),
            )
        ),
        ([0, math.nan, 0], 0.1, "point 1 of the table is not finite"),
        ([0, 0, -1.5], 0.1, "point 2 of the table needs an output of -1.5 V"),
        *(([0, 0], span, "span must be") for span in (0, 1e-3, 2.1, math.nan, "1")),
    ],
    ids=lambda _: "",
)
def test_a_bad_table_is_refused_before_anything_is_written(ctl, wire, output, span, message):
    with pytest.raises(dw.SettingError, match=message):
        ctl.upload_table(output, span)
    with pytest.raises(dw.SettingError, match=message):
        ctl.upload_table([0, 0], span, second=[] if output is None else output)
    assert not wire.written()


def test_a_calibrated_device_refuses_a_table_that_would_run_away():
    """A stiffness k heats faster than the bath cools once k·ω0·delay passes 1/Q: here k = 1.3."""
    with dw.connect("sim://") as ctl:
        use_true_parameters(ctl)
        with pytest.raises(dw.SettingError, match="would run away"):
            ctl.upload_table([0.9, -0.9], 0.3)
        assert ctl.upload_table([0.2, -0.2], 0.3).table


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"cycles": 7}, "lasts 7 clock cycles"),
        ({"cycles": 2**34 + 1}, "must last from"),
        ({"x0": 1.0}, "has x0 at"),
        ({"v1": math.nan}, "needs an output"),
        ({"blend": -0.1}, "has a blend"),
    ],
)
def test_a_bad_segment_is_refused(ctl, fields, message):
    with pytest.raises(dw.SettingError, match=f"segment 1 .*{message}"):
        sequence_words([Segment(cycles=8), Segment(**{"cycles": 8} | fields)], ctl.settings)
