"""The fixed-point cantilever on the compiled gateware, against a real oscillator."""

import contextlib
import hashlib
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal, stats

import doublewell as dw
from doublewell.analysis import fit_resonance
from doublewell.contract.formats import OPERAND
from doublewell.contract.timing import MODEL_LATENCY
from doublewell.controller import device_of
from doublewell.recording.recording import concatenate
from doublewell.support.errors import SettingError
from doublewell.support.estimate import Estimate
from doublewell_sim.model import Cantilever
from doublewell_sim.truth import TruthProbe, watch
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import (
    ADC_STEP,
    F0,
    FLOOR,
    GAIN,
    SIGMA0,
    Q,
    emulator,
    switches_per_second,
    widened,
)

STEP = 0.5
DEAD_BAND = 2 * OPERAND.step
"""With no noise to shake it, the model stops where its 18-bit x and v see no more force."""
AT_REST = ADC_STEP / 2 + DEAD_BAND
verify = pytest.mark.verify


@dataclass
class RingDown:
    f0: float
    q: float
    delay: float
    rest: float


def ring_down(periods, *, f0=F0, q=Q, **query):
    """Step the output with all noise off, and fit a damped swing to what follows."""
    with emulator(sigma0=0, f0=f0, q=q, **query) as ctl:
        # Whole strides of the model, so that its ripple does not alias.
        rate = min(60 * f0, ctl.identity.sample_rate / 24)
        ctl.enable()
        stream = ctl.stream(rate=rate, block_seconds=max(periods / f0 / 8, 10 / rate))
        blocks = [next(stream)]
        ctl.set(output_offset=STEP)
        while sum(np.sum(block.output > STEP / 2) for block in blocks) < periods * rate / f0:
            blocks.append(next(stream))
    record = concatenate(blocks)
    assert not record.flags
    # The decimator smooths the output's step but keeps its area, which dates it.
    stepped = np.sum(1 - record.output / record.output[-1]) - 0.5
    t = (np.arange(len(record.x)) - stepped) / record.rate
    after = t > query.get("delay", 0) + 4 / record.rate
    angle, x = math.tau * f0 * t[after], record.x[after]

    def fit(pole):
        swing = np.exp(complex(*pole) * angle)
        terms = np.column_stack([np.ones_like(x), swing.real, swing.imag])
        weights = np.linalg.lstsq(terms, x)[0]
        return weights, terms @ weights - x

    start = [-0.7 / q, 1.001 * math.sqrt(1 - 1 / (4 * q * q))]
    found = optimize.least_squares(lambda pole: fit(pole)[1], start, method="lm").x
    (rest, cosine, sine), misfit = fit(found)
    assert misfit.std() < ADC_STEP / 2
    pole = complex(*found)
    # A step at t = 0 would give the swing an amplitude of −rest × (1 + i·Re/Im).
    late = -np.angle(complex(cosine, -sine) / (-rest * complex(1, pole.real / pole.imag)))
    return RingDown(
        f0=f0 * abs(pole),
        q=abs(pole) / (-2 * pole.real),
        delay=late / pole.imag / (math.tau * f0),
        rest=rest,
    )


@pytest.mark.parametrize(
    ("f0", "q", "clock", "periods"),
    [
        (F0, 10, None, 10),
        (F0, 10_000, None, 100),
        (F0, 10, 125e6, 5),
        (F0, 10_000, 125e6, 25),
        (100, 1, None, 2),
        (100, 100_000, None, 100),
        (100e3, 1, None, 2),
        (100e3, 100_000, None, 1000),
        (100, 1, 125e6, 1.5),
        pytest.param(100, 100_000, 125e6, 100, marks=verify),
        (100e3, 1, 125e6, 2),
        (100e3, 100_000, 125e6, 1000),
        (20e3, 10_000, 2e6, 300),
    ],
)
def test_ring_down_gives_f0_and_q(f0, q, clock, periods):
    found = ring_down(periods, f0=f0, q=q, **({"clock": clock} if clock else {}))
    assert found.f0 == pytest.approx(f0, rel=1e-3)
    assert found.q == pytest.approx(q, rel=0.02)
    assert found.rest == pytest.approx(GAIN * STEP, abs=ADC_STEP)


@pytest.mark.parametrize("cycles", [0, 0.2, 0.5, 0.9, 1, 2, 3, 4, 37.75, 2047])
def test_the_delay_is_as_set_to_a_fraction_of_a_cycle(cycles):
    clock = 2e6
    found = ring_down(20, q=1000, clock=clock, delay=cycles / clock)
    period = clock / F0
    missed = found.delay * clock - (cycles + MODEL_LATENCY)
    assert math.remainder(missed, period) == pytest.approx(0, abs=0.05)


def thermal_psd(frequency, f0, q):
    return 2 / (math.pi * q * f0) / abs(1 - (frequency / f0) ** 2 + 1j * frequency / f0 / q) ** 2


def decimator_power(frequency, rate, sample_rate):
    return (np.sinc(frequency / rate) / np.sinc(frequency / sample_rate)) ** 6


@pytest.mark.parametrize(
    ("f0", "q", "clock", "seconds", "within"),
    [
        (F0, 10, 2e6, 2, 0.05),
        (F0, 1, 2e6, 1, 0.03),
        (20e3, 10, 2e6, 1.5, 0.015),
        (100e3, 3, 125e6, 0.02, 0.03),
        pytest.param(F0, 10, 2e6, 60, 0.01, marks=verify),
        pytest.param(F0, 1, 125e6, 1, 0.03, marks=verify),
        pytest.param(20e3, 1000, 2e6, 60, 0.025, marks=verify),
    ],
)
def test_equipartition(f0, q, clock, seconds, within):
    with emulator(f0=f0, q=q, clock=clock, floor=0, seed=1) as ctl:
        probe = TruthProbe(ctl)
        record = ctl.record(seconds, rate=min(40 * f0, clock / 20))
        v_squared = probe.sample().mean_square_velocity
    error = math.sqrt(2 * q / (math.tau * f0 * seconds))
    assert_agrees(Estimate(v_squared, error), 1, error_below=within)

    frequency = np.linspace(0, 20 * f0, 400_001)
    streamed = thermal_psd(frequency, f0, q) * decimator_power(frequency, record.rate, clock)
    x_squared = np.mean(record.x**2) / SIGMA0**2 / np.trapezoid(streamed, frequency)
    assert_agrees(Estimate(x_squared, error * math.hypot(1, 1 / q)), 1, error_below=within)


def test_it_starts_in_equilibrium():
    starts = []
    for seed in range(60):
        with emulator(q=1e5, seed=seed) as ctl:
            now = TruthProbe(ctl).sample()
        starts.append((now.x**2 + now.v**2) / 2)
    assert stats.kstest(starts, "expon").pvalue > 1e-4


@pytest.mark.parametrize(
    ("clock", "sample_rate", "floor", "seconds"),
    [(2e6, 2e6, FLOOR, 0.6), (125e6, 125e6, FLOOR, 0.01), (4e6, 1e6, 1e-7, 0.5)],
)
def test_the_floor_is_white_and_at_the_set_level(clock, sample_rate, floor, seconds):
    # A slow, sharp resonance leaves the whole band to the floor.
    f0, q, factor = 100, 1000, 20
    with emulator(f0=f0, q=q, clock=clock, sample_rate=sample_rate, floor=floor, seed=2) as ctl:
        record = ctl.record(seconds, rate=sample_rate / factor)
    frequency, psd = signal.welch(record.x / SIGMA0, record.rate, "blackmanharris", 256, 192)
    images = frequency + record.rate * np.arange(-factor // 2, factor // 2)[:, None]
    level = psd / decimator_power(images, record.rate, sample_rate).sum(axis=0)
    for band in np.array_split(level[8:-2], 4):
        independent = len(band) * len(record.x) / 256 / 1.1
        measured = Estimate(band.mean() / floor, 1 / math.sqrt(independent))
        assert_agrees(measured, 1, error_below=0.02)


@pytest.mark.parametrize(
    ("deviations", "seconds"),
    [(0, 0.05), (1, 0.05), (-2, 0.1), (3, 0.3), (-4, 1.5), pytest.param(4.5, 40, marks=verify)],
)
def test_the_noise_has_gaussian_tails_from_sample_to_sample(deviations, seconds):
    """Independent samples cross a level 2·p·(1 − p) of the time. The motion is 1000 times less."""
    rms, clock, sigma0 = 0.1, 2e6, 1e-4
    with emulator(sigma0=sigma0, floor=2 * (rms / sigma0) ** 2 / clock, clock=clock, seed=3) as ctl:
        ctl.set(x0=deviations * rms, lockup=0)
        rate = switches_per_second(ctl, seconds)
    p = stats.norm.sf(deviations)
    expected = 2 * p * (1 - p) * clock
    # Crossings come in pairs, and the table of deviates has 64 steps in an octave of p.
    error = math.hypot(math.sqrt(2 / (expected * seconds)), 1 / 64 / math.sqrt(12))
    assert_agrees(Estimate(rate / expected, error), 1, error_below=0.11)


@pytest.mark.parametrize(("clock", "f0", "seconds"), [(2e6, F0, 0.6), (125e6, 20e3, 0.02)])
def test_the_third_mode(clock, f0, seconds):
    with emulator(clock=clock, f0=f0, mode3=0.05, floor=1e-10, seed=4) as ctl:
        record = ctl.record(seconds, rate=78 * f0)
    mode = fit_resonance(record, band=(13 * f0, 23 * f0))
    assert_agrees(mode.f0, 17.55 * f0, error_below=0.05 * f0)
    assert_agrees(mode.q, Q, error_below=0.6)
    assert_agrees(mode.sigma, 0.05 * SIGMA0, error_below=0.001 * SIGMA0)


def settled(outputs, **query):
    """Where each steady output leaves a quiet cantilever, and the flags after the last.

    It is a mean, because the spring's kicks put a ripple on single samples.
    """
    positions = []
    with emulator(sigma0=0, q=1, clock=2e6, **query) as ctl:
        ctl.enable()
        for output in outputs:
            ctl.set(output_offset=output)
            ctl.wait(5 / F0)
            positions.append(ctl.record(1 / F0).x.mean())
        return np.array(positions), ctl.status().flags


OUTPUTS = np.array([0, 0.125, -0.25, 0.25])


@pytest.mark.parametrize(("gain", "offset"), [(0.8, 0), (-2.5, 0.1), (0.01, -0.7), (0, 0.3)])
def test_gain_and_offset(gain, offset):
    positions, flags = settled(OUTPUTS, gain=gain, offset=offset)
    assert positions == pytest.approx(gain * OUTPUTS + offset, abs=AT_REST)
    assert not flags


@pytest.mark.parametrize("v0", [100, -100, 2])
def test_the_force_goes_as_the_square_of_the_voltage(v0):
    outputs = np.array([0.75, -0.75, 0.25])
    force = (v0**2 - (v0 - outputs) ** 2) / (2 * v0)
    assert settled(outputs, v0=v0)[0] == pytest.approx(GAIN * force, abs=AT_REST)


@pytest.mark.parametrize("bits", [8, 12, 14, 16])
def test_the_adc_gives_the_nearest_of_its_steps(bits):
    step, outputs = 2.0 ** (1 - bits), np.arange(-6, 7) * 37 * ADC_STEP
    positions, _ = settled(outputs, adc_bits=bits)
    assert positions == pytest.approx(GAIN * outputs, abs=step / 2 + DEAD_BAND)
    with emulator(adc_bits=bits) as ctl:
        codes = np.array([ctl.status().x / step for _ in range(30)])
    assert set(codes % 2) == {0, 1}


def test_the_dac_drops_the_bits_that_it_lacks():
    step, outputs = 2.0**-7, np.arange(-6, 7) * 37 * ADC_STEP
    positions, _ = settled(outputs, dac_bits=8)
    assert positions == pytest.approx(GAIN * (outputs // step) * step, abs=AT_REST)


@pytest.mark.parametrize(("output", "rail"), [(0.9, 1 - ADC_STEP), (-0.9, -1)])
def test_the_adc_clips_and_says_so(output, rail):
    positions, flags = settled([output, 0.125], gain=3)
    assert positions == pytest.approx([rail, 0.375], abs=AT_REST)
    assert "input_clipped" in flags


def comparator(hysteresis):
    return lambda ctl: ctl.set(v1=SIGMA0 / GAIN, hysteresis=hysteresis * SIGMA0, lockup=50e-6)


def spring(stiffness):
    return lambda ctl: ctl.upload_table(np.array([1, -1]) * 0.6 * (stiffness - 1) / GAIN, 0.6)


@pytest.mark.parametrize("feedback", [comparator(0.15), comparator(-0.5), spring(1.1), spring(0.7)])
def test_the_two_estimators_of_theta_agree(feedback):
    with emulator(f0=5000, seed=5) as ctl:
        feedback(ctl)
        ctl.enable()
        ctl.wait(0.01)
        probe = watch(ctl, 1, intervals=100)
    balance, variance = probe.theta(), probe.theta_by_variance()
    assert abs(variance - 1) > 6 * variance.error
    assert_agrees(widened(variance, balance.error), balance, error_below=0.07 * balance)


def scripted(seed, pause=0.0):
    """A digest of all that a script sees."""
    with emulator(seed=seed, mode3=0.05) as ctl:
        ctl.set(v1=0.06, lockup=200e-6)
        ctl.enable()
        time.sleep(pause)
        ctl.wait(0.003)
        stream = ctl.stream(block_seconds=0.01)
        blocks = [next(stream)]
        ctl.set(x0=0.01)
        time.sleep(pause)
        record, status = concatenate([*blocks, next(stream), next(stream)]), ctl.status()
    seen = np.concatenate([record.x, record.v, record.output, [status.x, status.switches]])
    return hashlib.sha256(seen).hexdigest()


def test_a_seeded_script_repeats_bit_for_bit():
    assert scripted(7) == scripted(7, pause=0.05) != scripted(8)


@verify
def test_a_seeded_script_repeats_in_another_process():
    elsewhere = subprocess.check_output(
        [sys.executable, "-c", "from tests.sim.test_cantilever import *; print(scripted(7))"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "1"},
        text=True,
    )
    assert elsewhere.strip() == scripted(7)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("sim://?Q=10", "no setting 'Q'; it has f0, q,"),
        ("sim://?q=10&q=20", "given q twice"),
        ("sim://q=10", "not of the form"),
        ("sim:///dev/ttyUSB1", "not of the form"),
        ("sim://[", "not of the form"),
        ("sim://?q=10#5", "not of the form"),
        ("sim://?q", "q: '' is not a finite number"),
        ("sim://?q=ten", "q: 'ten' is not a finite number"),
        ("sim://?q=10;f0=100", "is not a finite number"),
        ("sim://?f0=nan", "f0: 'nan' is not a finite number"),
        ("sim://?f0=1e999", "f0: '1e999' is not a finite number"),
        ("sim://?delay=5V", "delay: '5V' is not a finite number in s"),
        ("sim://?q=0.5", "q must be from 1 to 100000, not 0.5"),
        ("sim://?q=2e5", "q must be from 1 to 100000"),
        ("sim://?f0=-1", "f0 .* must be from"),
        ("sim://?f0=50e3&clock=2e6", "f0 at a clock of 2 MHz must be from 1.6 Hz to 20 kHz"),
        ("sim://?f0=10e3&clock=2e6&mode3=0.05", "f0 at a clock of 2 MHz, with a third mode,"),
        ("sim://?clock=0", "clock must be from 100 kHz to 125 MHz"),
        ("sim://?clock=1e9", "clock must be from 100 kHz to 125 MHz"),
        (
            "sim://?clock=2e6&sample_rate=1.5e6",
            "sample_rate must be the clock.* over a whole number",
        ),
        ("sim://?sigma0=-0.05", "sigma0 must be from 0 V to 500 mV"),
        ("sim://?floor=1", "floor must be from 0"),
        ("sim://?mode3=2", "mode3 must be from 0 to 1"),
        ("sim://?delay=-1e-9", "delay must be from 0 s to 1.6376 ms"),
        ("sim://?gain=4", "gain must be from -3 to 3"),
        ("sim://?offset=3", "offset must be from -2 V to 2 V"),
        ("sim://?v0=0", "v0 must be at least 2 V"),
        ("sim://?adc_bits=20", "adc_bits must be from 8 to 16"),
        ("sim://?seed=1.5", "seed must be a whole number"),
        ("sim://?seed=-1", "seed must be a whole number"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(url, message):
    with pytest.raises(SettingError, match=message):
        dw.connect(url)


@pytest.mark.parametrize(
    ("query", "usual", "real_time"),
    [
        ({}, 5e6, 1.25e6),
        ({"f0": 5e3}, 10e6, 2.5e6),
        ({"sample_rate": 1e6}, 5e6, 2e6),
        ({"sample_rate": 3e6}, 6e6, 3e6),
    ],
)
def test_the_default_clock_suits_f0_and_the_sample_rate(query, usual, real_time, usual_clock):
    for clock, named in ((usual, {}), (real_time, {"clock": "realtime"})):
        with emulator(**query, **named) as ctl:
            assert ctl.identity.clock == clock


def test_a_variable_gives_the_clock_that_an_address_leaves_out(monkeypatch):
    monkeypatch.setenv("DOUBLEWELL_CLOCK", "2MHz")
    with emulator() as unnamed, emulator(clock=1e6) as named:
        assert (unnamed.identity.clock, named.identity.clock) == (2e6, 1e6)
    monkeypatch.setenv("DOUBLEWELL_CLOCK", "fast")
    with pytest.raises(SettingError, match="the variable DOUBLEWELL_CLOCK"):
        emulator()


def test_a_query_takes_units_and_signs():
    with dw.connect("sim://?f0=2kHz&delay=1us&offset=+20mV&clock=4e+06&gain=-1") as ctl:
        assert ctl.identity.clock == 4e6
        assert device_of(ctl).link.port.cantilever == Cantilever(
            f0=2e3, delay=1e-6, offset=0.02, gain=-1
        )


def spread(low, high):
    powers = st.floats(math.log(low), math.log(high)).map(math.exp)
    return st.sampled_from([low, high]) | powers


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    clock=spread(1e5, 125e6),
    cycles_per_period=spread(100, 1.25e6),
    q=spread(1, 1e5),
    sigma0=spread(1e-9, 0.5),
    floor=spread(1e-15, 1e-6),
    mode3=st.just(0) | spread(1e-4, 1),
    gain=st.floats(-3, 3),
    offset=st.floats(-2, 2),
    v0=st.sampled_from([2, -2, math.inf]),
    seed=st.integers(0, 1000),
)
def test_no_model_overflows_its_registers(clock, cycles_per_period, **model):
    with contextlib.suppress(SettingError):
        Cantilever(f0=clock / cycles_per_period, **model).registers(clock=clock)
