"""On a bench unlike the observer's model, each correction does its part."""

import dataclasses

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.corrections import MODES
from doublewell.controller import device_of
from doublewell.tuning.observer.design import redesign
from doublewell_sim.truth import watch
from tests.sim.measuring import F0, SIGMA0
from tests.sim.observer.ring_down import QUIETER, SILENCED, left_over, quiet_with_true_parameters

pytestmark = SILENCED

LAB = {"bench": "lab", "fringe": 50}
HV_INPUT = {"input_boost": 0.43, "input_pole": 14330}
HARSH = LAB | HV_INPUT | {"amplifier": 30e3, "v0": 5, "fringe": 20, "mode2_seen": 1}
NET_LEAD = LAB | HV_INPUT | {"amplifier": "none", "latency": 2, "clock": 4e6}
DAMPED_MODES = {"mode2_q": 2, "mode3_q": 2}
"""With no noise, a mode that rang from one switch to the next would lock to the orbit."""
JITTER = 1e-4
"""σ0: what is left of the crossings' places between samples, after some 300 at 4 MHz."""
TRAITS = {
    "modes": {"modes": ()},
    "actuator": {"actuator_curvature": None},
    "detector": {"detector_cube": None},
    "input stage": {"input_zero": None, "input_pole": None},
    "amplifier": {"amplifier_pole": None},
}


def forget(ctl, **values):
    ctl.calibration = dataclasses.replace(ctl.calibration, **values)


def switching_error(ctl):
    """How far in σ0 the oscillator is past the threshold when a well's force lands, on average.

    The trim, which is for a noise that this plant does not have, is left out of the lead.
    """
    ctl.double_well(1, lead=ctl.double_well(1).delay)
    # Kicks until it stays above the barrier. The link's pace decides their length and phase.
    for number in range(8):
        for push in (0.15, 0):
            ctl.set(output_offset=push)
            ctl.wait((0.4 + number / 8) / F0)
        if 3 * SIGMA0 < np.ptp(ctl.record(0.005).x) / 2 < 8 * SIGMA0:
            break
    ctl.wait(0.01)
    before = ctl.status().switches
    work = sum(each.work for each in watch(ctl, 0.15, intervals=2).intervals)
    switches = ctl.status().switches - before
    assert switches > 200
    return -work / switches / 2 / QUIETER**2


@pytest.mark.parametrize(
    ("bench", "stiffness", "most"),
    [(LAB, 4, 3e-9), (NET_LEAD, 4, 3e-9), (HARSH, 3, 10e-9)],
    ids=["lab", "net lead", "harsh"],
)
def test_with_true_parameters_a_table_does_no_work(bench, stiffness, most):
    with quiet_with_true_parameters(**bench) as ctl:
        assert abs(left_over(ctl, stiffness)) < most
        assert not ctl.status().flags


@pytest.mark.parametrize("trait", TRAITS)
def test_with_true_parameters_but_one_the_ring_down_shows_it(trait):
    with quiet_with_true_parameters(**HARSH) as ctl:
        forget(ctl, **TRAITS[trait])
        assert abs(left_over(ctl, 2)) > 30e-9


@pytest.mark.parametrize("trait", [None, "modes", "amplifier"])
def test_with_true_parameters_and_no_fewer_a_comparator_switches_on_the_threshold(trait):
    # The harsh fringe's fifth power, which is not undone, would add 3e-4 σ0 on so wide an orbit.
    bench, errors = HARSH | DAMPED_MODES | {"fringe": LAB["fringe"]}, []
    for clock in (3.9e6, 4e6, 4.1e6) if trait is None else [4e6]:
        with quiet_with_true_parameters(**bench, clock=clock) as ctl:
            forget(ctl, **TRAITS.get(trait, {}))
            errors.append(switching_error(ctl))
    assert (abs(sum(errors) / len(errors)) < 3 * JITTER) == (trait is None)


def test_with_true_parameters_a_recording_is_linear_and_says_so():
    with quiet_with_true_parameters(**HARSH | {"offset": 0.1}) as ctl:
        static_gain = ctl.calibration.static_gain
        ctl.double_well(0)
        ctl.set_damping(0.5)
        for volts in (-0.25, 0.25):
            ctl.set(output_offset=volts)
            ctl.wait(0.02)
            recording = ctl.record(0.01)
            # Left alone, the actuator is 2.5 % off here, and the detector 0.7 %.
            assert recording.x.mean() == pytest.approx(static_gain * volts, rel=5e-4)
            assert recording.output.mean() == pytest.approx(volts, rel=5e-4)
        assert recording.settings["x_corrected"]
        assert recording.settings["actuator_curvature"] == pytest.approx(0.1, rel=1e-4)
        ctl.set_damping(0)
        plain = ctl.double_well(0, source="adc").settings
        assert not plain.x_corrected and not plain.actuator_curvature


def test_with_true_parameters_a_force_beyond_the_bent_actuator_is_refused():
    with quiet_with_true_parameters(**HARSH) as ctl:
        ctl.set(output_max=0.5)
        before = ctl.double_well(7).settings
        for too_much in (lambda: ctl.double_well(7.8), lambda: ctl.set(v1=0.49)):
            with pytest.raises(dw.SettingError, match=r"to 47\d.* mV, with the actuator's curv"):
                too_much()
        assert ctl.settings == before


def test_with_true_parameters_a_redesign_keeps_what_runs_and_moves_smoothly():
    with quiet_with_true_parameters(**LAB) as ctl:
        ctl.potential(dw.potentials.quartic(), v0=8)
        codes, known = device_of(ctl).codes(), ctl.calibration
    same = redesign(known, ctl.identity, codes)
    assert {name: codes[name] for name in same.registers if name not in MODES} == {
        name: code for name, code in same.registers.items() if name not in MODES
    }
    drifted = known.with_values({"f0": known.f0 * (1 + 1e-5), "gain": known.gain * (1 + 1e-4)})
    moved = redesign(drifted, ctl.identity, codes)
    assert moved.predictor.weights["x_v"] == same.predictor.weights["x_v"]
    assert moved.predictor.weights == pytest.approx(same.predictor.weights, rel=1e-3, abs=1e-6)


def test_with_true_parameters_what_is_beyond_the_registers_is_named():
    with quiet_with_true_parameters(**LAB) as ctl:
        forget(ctl, detector_cube=dw.Estimate(-20.0, 0, "1/V²"))
        with pytest.warns(dw.DoublewellWarning) as caught:
            ctl.double_well(1)
    assert "only part of the detector's curvature" in str(caught[0].message)
