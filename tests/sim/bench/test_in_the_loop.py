"""A bench on the emulator's pins."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import doublewell as dw
from doublewell.cli.main import cli
from doublewell.contract.registers import TRUTH, Action
from doublewell.controller import device_of
from doublewell_sim.truth import TruthProbe, change, present, true_calibration, watch
from doublewell_sim.url import parse
from tests.sim.measuring import ADC_STEP, F0, GAIN, SIGMA0, emulator


def step_response(**query):
    with emulator(sigma0=0, **query) as ctl:
        machine = device_of(ctl).link.port.machine
        machine.run(-machine.cycles % ctl.identity.sample_period)  # Start on the same phase.
        ctl.set(output_offset=0.5)
        ctl.enable()
        return ctl.record(0.005, rate=20e3).x


@pytest.mark.parametrize(
    "query", [{}, {"delay": 5.5e-6, "v0": 5, "clock": 4e6, "sample_rate": 1e6}]
)
def test_the_ideal_bench_moves_as_the_builtin_cantilever_does(query):
    builtin, bench = step_response(**query), step_response(bench="ideal", **query)
    assert np.ptp(builtin) > 0.1
    # Half a cycle between them would be two of the ADC's steps at the default clock.
    assert np.abs(bench - builtin).max() < ADC_STEP


def test_a_hysteresis_cools_the_ideal_bench_as_it_does_the_builtin_cantilever():
    found = []
    for query in ({"seed": 1}, {"seed": 2, "bench": "ideal"}):
        with emulator(**query) as ctl:
            ctl.set(v1=SIGMA0 / GAIN, hysteresis=0.15 * SIGMA0, lockup=200e-6)
            ctl.enable()
            ctl.wait(0.02)
            probe = watch(ctl, 1.5)
            found.append(probe.theta())
    builtin, bench = found
    assert bench < 0.75
    assert abs(bench - builtin) < 4 * math.hypot(bench.error, builtin.error) < 0.08
    variance = probe.theta_by_variance()
    assert abs(bench - variance) < 4 * variance.error < 0.15

    # The first law, from sums that were kept apart.
    first, *rest = probe.intervals
    ends = [each.x * each.force - (each.x**2 + each.v**2) / 2 for each in (first, rest[-1])]
    assert sum(each.heat - each.work for each in rest) == pytest.approx(ends[1] - ends[0], abs=1e-6)


@pytest.mark.parametrize("bench", ["lab", "air", "vacuum"])
def test_a_seed_gives_the_same_bits_however_the_run_is_cut(bench):
    def state(seed, pieces):
        with emulator(bench=bench, drift=100, seed=seed) as ctl:
            ctl.set(v1=0.06, lockup=200e-6)
            ctl.enable()
            port = device_of(ctl).link.port
            for cycles in pieces:
                port.machine.run(cycles)
            return bytes(port.plant.account())

    assert state(1, [30_000]) == state(1, [1, 1023, 28_976]) != state(2, [30_000])


def test_the_builtin_cantilever_stands_still_until_the_loop_is_closed_on_it():
    def cycles_counted():
        link = device_of(ctl).link
        ctl.wait(0.001)
        link.write({"action": Action.SNAPSHOT_TRUTH})
        return link.read(TRUTH)["truth_cycles_low"]

    with emulator(bench="ideal") as ctl:
        assert not ctl.settings.builtin_cantilever
        assert cycles_counted() == 0
        ctl.set(builtin_cantilever=True)
        assert cycles_counted() > 1250


def test_a_jump_and_a_blocked_beam_come_in_mid_run():
    with emulator(bench="ideal", floor=0, q=1) as ctl:
        probe = TruthProbe(ctl)
        change(ctl, offset=0.25, f0=2000)
        assert ctl.record(0.05).x.mean() == pytest.approx(0.25, abs=4 * SIGMA0 / math.sqrt(300))
        change(ctl, sensitivity=0)
        assert np.ptp(ctl.record(0.01).x) == 0
        assert probe.sample().mean_square_velocity > 0.5
        with pytest.raises(dw.SettingError, match="q must be from 1 to"):
            change(ctl, offset=0, q=0)
        assert (present(ctl).rest, present(ctl).gain, present(ctl).f0) == (0.25, 0, 2000)


def test_drift_is_a_multiple_of_the_usual_one_unless_a_rate_is_given():
    with emulator(drift=-100, drift_f0=0) as ctl:
        ctl.wait(0.3)
        now, minutes = present(ctl), device_of(ctl).link.port.now() / 60
    assert now.rest == pytest.approx(-100 * 0.05 * SIGMA0 * minutes, rel=0.01)
    assert now.gain / GAIN - 1 == pytest.approx(-100 * 2e-4 * minutes, rel=0.01)
    assert now.f0 == F0


def test_the_true_calibration_of_the_lab_bench_predicts_a_steady_voltage():
    with emulator(bench="lab", fringe=10, q=1, drift_rest=100, sigma0=0.002, gain=0.02) as ctl:
        ctl.set(output_offset=0.5)
        ctl.enable()
        ctl.wait(0.5)
        change(ctl, drift=0)
        found, true = ctl.record(1).x.mean(), true_calibration(ctl)
    true.check_usable()
    s = true.static_gain * (0.5 - true.actuator_curvature * 0.5**2)
    expected = true.rest + s + true.detector_square * s**2 + true.detector_cube * s**3
    # The smallest of those terms, the further modes', is worth 0.004 σ0; the next 0.09 σ0.
    assert found == pytest.approx(expected, abs=0.06 * true.sigma0)
    assert true.delay - true.pure_delay == pytest.approx(1.592e-6 - 0.583e-6, abs=2e-9)


@pytest.mark.parametrize(
    ("query", "second_q", "third_q"),
    [("", 24, 42), ("&air=0.9&q=100", 240, 420), ("&q=100&mode2_q=50", 50, 420)],
)
def test_the_modes_in_air_are_the_papers_and_their_q_follows_the_first(query, second_q, third_q):
    modes = parse(f"sim://?bench=air{query}")[0].modes()
    assert modes["mode2"][:2] == pytest.approx((6.43, second_q))
    assert modes["mode3"][:2] == pytest.approx((18.13, third_q))


def test_a_command_says_that_a_bench_is_simulated():
    arguments = ["calibrate", "--port", "sim://?bench=ideal", "--seconds", "1", "--json"]
    assert json.loads(CliRunner().invoke(cli, arguments).stdout)["simulated"] is True


@pytest.mark.parametrize(
    ("query", "says"),
    [
        ("bench=garage", "bench must be one of ideal, lab, air, vacuum, cable"),
        ("board=zed", "board must be one of redpitaya"),
        ("board=redpitaya&clock=1e6", "a board has its own clock"),
        ("link=1e6", "link at this clock must be from 10 kB/s to 500 kB/s"),
        ("fringe=0", "fringe must be at least 1"),
        ("amplifier=0", "amplifier must be from 1 Hz"),
        ("mode3_seen=1&mode3=0.05", "not both"),
        ("mode2_ratio=1000", "mode2_ratio at this f0 and clock must be"),
        ("bench=lab&adc_bits=16", "adc_bits on a bench must be from 8 to 14"),
        ("bench=cable&q=100", "no oscillator"),
        ("bench=cable&creep=0.01", "no oscillator"),
        ("air=1.1", "air must be from 0 to 1"),
        ("structural=-1", "structural must be from 0 to 1"),
        ("bench=vacuum&air=0.5", "must add up to 1 at most"),
        ("air=1&q=1", "q with air=1 and structural=0 must be from 2 to"),
        ("structural=1", "q with air=0 and structural=1 must be from 20 to"),
        ("creep=-0.01", "creep must be from 0 to 0.1"),
        ("mode4_seen=1&clock=127e3", "mode4_ratio at this f0 and clock must be"),
        ("mode2_q_ratio=0", "mode2_q_ratio must be"),
        ("shake=1&shake_f=1MHz", "shake_f must be from 1 Hz to 312.5 kHz"),
        ("adc_error=1000", "adc_error must be"),
        ("dac_error=1000", "dac_error must be"),
        ("crosstalk=2", "crosstalk must be"),
        ("drift_sensitivity=2", "drift_sensitivity must be"),
        ("drift_q=20", "drift_q must be"),
    ],
)
def test_a_setting_that_cannot_be_is_refused(query, says):
    with pytest.raises(dw.SettingError, match=says):
        dw.connect(f"sim://?{query}")


def test_only_a_bench_can_be_changed():
    with emulator() as ctl, pytest.raises(dw.SettingError, match="needs a bench"):
        change(ctl, offset=0.1)
