"""What calibration does to the experiment, and what it says when the wiring is wrong."""

import dataclasses

import numpy as np
import pytest

import doublewell as dw
from doublewell_sim.truth import true_calibration

QUICK = "sim://?f0=2500&clock=5e5"


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("sigma0=0", "the input is dead"),
        ("sigma0=1e-5&floor=0.1&f0=100&clock=1e5", "the input looks dead"),
        ("offset=0.98", "the input is clipping"),
        ("offset=1.5", "the input is clipping"),
        ("gain=0&f0=2500&clock=5e5", "the actuator seems unwired"),
    ],
)
def test_a_wiring_fault_is_named_and_leaves_the_output_off(query, cause):
    with dw.connect(f"sim://?{query}") as ctl:
        before = ctl.set(v1=0.01, lockup=1e-4, x0=0.02)
        with pytest.raises(dw.CalibrationError, match=cause):
            ctl.calibrate()
        assert ctl.settings == before
        assert ctl.calibration is None


def test_it_leaves_the_output_off_the_input_centred_and_the_rest_as_it_was(tmp_path):
    with dw.connect(f"{QUICK}&offset=0.2") as ctl:
        ctl.set(v1=0.01, lockup=1e-4, cutoff=2e4, guard=0.5)
        before = ctl.enable()
        found = ctl.calibrate(seconds=0.5, sensitivity=5e7, temperature=300)
        after = ctl.settings
        ctl.record(0.01).save(tmp_path / "run.h5")
    assert after.input_offset == pytest.approx(found.rest, abs=2e-5)
    assert after == dataclasses.replace(before, enabled=False, input_offset=after.input_offset)
    assert abs(found.sigma0_nm - 1.0) < 4.5 * found.sigma0_nm.error
    assert abs(found.k - 1.380649e-23 * 300 / 1e-18) < 4.5 * found.k.error
    assert dw.load(tmp_path / "run.h5").calibration == found


def test_it_keeps_to_the_drive_that_it_is_allowed():
    with dw.connect(QUICK) as ctl:
        outputs = []

        def look(*_):  # Often enough to come near a peak, whatever the drive's phase.
            outputs.extend(ctl.status().output for _ in range(10))

        ctl.calibrate(seconds=0.6, max_drive=0.1, progress=look)
        assert ctl.status().flags == frozenset()
    assert 0.05 < np.abs(outputs).max() <= 0.1


def test_it_shrinks_the_drive_to_fit_a_large_signal():
    with dw.connect(f"{QUICK}&sigma0=0.1&offset=0.1") as ctl:
        found = ctl.calibrate(seconds=0.6)
        assert ctl.status().flags == frozenset()
    assert abs(found.gain - 0.8) < 4.5 * found.gain.error


def test_it_leaves_a_high_q_oscillator_no_hotter_than_it_found_it():
    with dw.connect(f"{QUICK}&q=100000") as ctl:
        before = ctl.record(0.02).x.std()
        ctl.calibrate(seconds=0.8)
        # In that time the bath moves the amplitude by 0.35 σ0 rms; the drive's was 7 σ0.
        assert abs(ctl.record(0.02).x.std() - before) < 1.2 * 0.05


@pytest.mark.parametrize(
    "options", [{"seconds": -1}, {"max_drive": 5}, {"f0_near": np.nan}, {"temperature": 0}]
)
def test_a_wrong_option_is_refused_before_anything_changes(options):
    with dw.connect(QUICK) as ctl:
        before = ctl.enable()
        with pytest.raises(dw.SettingError, match=next(iter(options))):
            ctl.calibrate(**options)
        assert ctl.settings == before


def test_recenter_finds_the_resting_position_under_a_tilted_well():
    with dw.connect(f"{QUICK}&offset=0.13") as ctl:
        ctl.calibration = dataclasses.replace(true_calibration(ctl), rest=dw.Estimate(0.1))
        ctl.track(False)
        ctl.double_well(x1=1.5)
        rest = ctl.recenter().rest
        assert rest.error < 0.01 * 0.05
        assert abs(rest - 0.13) < 4.5 * rest.error
        assert ctl.settings.enabled
        assert ctl.settings.input_offset == pytest.approx(rest, abs=2e-5)
