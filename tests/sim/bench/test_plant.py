"""A bench by itself, from DAC word to ADC word, against the formulas of its traits."""

import math

import numpy as np
import pytest
from scipy import optimize, signal, stats

from doublewell_sim.bench.settings import BENCHES
from tests.sim.bench.driving import CLOCK, STEP, drive, follow, plant_of
from tests.sim.measuring import F0, GAIN, SIGMA0, mean_of

PIN_CYCLES = 1
"""The gateware has a word one cycle after the bench gives it."""


def resonance(f, f0, q):
    return 1 / (1 - (f / f0) ** 2 + 1j * f / (f0 * q))


LINEAR = {"amplifier": 30e3, "input_boost": 0.43, "input_pole": 14e3, "delay": 1.3e-6}
LINEAR |= {"mode2_seen": 1.0, "mode2_driven": -0.55, "mode3_seen": -1.0, "mode3_driven": 0.32}


@pytest.mark.parametrize("f", [500, 1250, 8000, 20_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_response_is_the_product_of_its_parts(f, sign):
    boost, q, t = sign * 0.43, 2.0, np.arange(25_000) / CLOCK
    plant = plant_of(sigma0=0, q=q, gain=sign * GAIN, **LINEAR | {"input_boost": boost})
    volts = 0.4 * np.sin(2 * np.pi * f * t)
    wave = np.exp(-2j * np.pi * f * t) * (t >= t[-1] / 2)
    found = (wave @ drive(plant, volts)) / (wave @ volts)

    modes = resonance(f, F0, q) - 0.55 / 6.267**2 * resonance(f, 6.267 * F0, q)
    modes -= 0.32 / 17.55**2 * resonance(f, 17.55 * F0, q)
    stage = 1 + boost * (1j * f / 14e3) / (1 + 1j * f / 14e3)
    late = np.exp(-2j * np.pi * f * (plant.bench.true_delay(CLOCK) - PIN_CYCLES / CLOCK))
    expected = sign * GAIN * modes * stage * late / (1 + 1j * f / 30e3)
    # Each step of a cycle smooths a little, as (f/clock)². A tenth of a cycle's delay would fail.
    assert found == pytest.approx(expected, rel=1e-4 + 15 * (f / CLOCK) ** 2)


def test_a_cable_has_its_gain_and_delay():
    t = np.arange(5000) / CLOCK
    plant = plant_of(**BENCHES["cable"] | {"gain": 0.915, "sigma0": 0, "delay": 3.3e-6})
    late = plant.bench.true_delay(CLOCK) - PIN_CYCLES / CLOCK
    seen = drive(plant, 0.5 * np.sin(2e4 * t))
    assert seen[100:] == pytest.approx(0.915 * 0.5 * np.sin(2e4 * (t - late))[100:], abs=2 * STEP)


def stiffened(duffing):
    pushed = 0.5 * GAIN / SIGMA0
    return SIGMA0 * optimize.brentq(lambda x: x * (1 + duffing * x * x / 25) - pushed, 0, 10)


@pytest.mark.parametrize(
    ("trait", "expected"),
    [
        ({"v0": 5}, GAIN * (0.5 - 0.5**2 / 10)),
        ({"v0": -5}, GAIN * (0.5 + 0.5**2 / 10)),
        ({"fringe": 50}, SIGMA0 * 50 * math.sin(8 / 50)),
        ({"fringe": 10}, SIGMA0 * 10 * math.sin(8 / 10)),
        ({"fringe": -50}, SIGMA0 * 50 * math.sinh(8 / 50)),
        ({"fringe": -10}, SIGMA0 * 10 * math.sinh(8 / 10)),
        ({"duffing": 0.01}, stiffened(0.01)),
        ({"duffing": -0.01}, stiffened(-0.01)),
        ({"sensitivity": -0.5, "offset": 0.1}, 0.1 - 0.25 * GAIN),
        ({"gain": 3}, 1 - STEP),
        ({"gain": -3}, -1),
        ({"adc_bits": 8, "offset": 0.003}, 52 / 128),
    ],
)
def test_half_a_volt_settles_where_the_trait_puts_it(trait, expected):
    seen = drive(plant_of(clock=200_000, sigma0=0, q=1, **trait), np.full(2000, 0.5))
    assert seen[-1] == pytest.approx(expected, abs=0.6 * STEP)


def test_a_step_of_force_gives_half_its_work_to_the_bath():
    plant = plant_of(clock=200_000, sigma0=0, q=3, delay=2.5e-6)  # The step is on a cycle's edge.
    drive(plant, np.full(5000, 0.25))
    account, force = plant.account(), 0.25 * GAIN / SIGMA0
    assert (account.x, account.force) == pytest.approx((force, force))
    assert account.heat == pytest.approx(force**2 / 2)
    assert account.v_squared / 3 == pytest.approx(force**2 / 2, rel=1e-4)


def test_a_stiffening_spring_adds_no_damping():
    """Its energy falls as e^(−ωt/Q), though one late step of its force would double that."""
    q, cycles = 1e4, 100_000
    plant = plant_of(clock=200_000, sigma0=0, q=q, duffing=0.01)
    energies = []
    for volts in (np.repeat([0.15, 0], [80, 100]), np.zeros(cycles)):
        drive(plant, volts)
        now = plant.account()
        energies.append(now.x**2 / 2 + now.v**2 / 2 + 0.01 * now.x**4 / 100)
    loss = math.log(energies[0] / energies[1])
    assert loss == pytest.approx(2 * math.pi * F0 * cycles / 200_000 / q, rel=0.02)


@pytest.mark.parametrize(
    ("modes", "variance"),
    [
        ({}, 1),
        ({"mode3_seen": 17.55}, 2),
        ({"mode4_ratio": 20, "mode4_seen": 20}, 2),
        ({"mode2_ratio": 1.1, "mode2_seen": 1.1, "mode3_ratio": 0.5, "mode3_seen": 0.5}, 3),
    ],
)
def test_each_mode_has_its_thermal_amplitude(modes, variance):
    seen = drive(plant_of(clock=127_000, q=1, floor=0, seed=1, **modes), np.zeros(400_000))
    found = mean_of((seen / SIGMA0) ** 2)
    assert abs(found - variance) < 4 * found.error < 0.06 * variance


@pytest.mark.parametrize("period", [1, 4])
def test_the_floor_is_white_and_gaussian(period):
    plant = plant_of(period=period, sensitivity=0, floor=1e-6, seed=period)
    noise = drive(plant, np.zeros(800_000), period) / SIGMA0 / math.sqrt(1e-6 * CLOCK / period / 2)
    edges = np.array([-np.inf, *np.arange(-3.75, 4, 0.25), np.inf])
    expected = len(noise) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(noise, edges)[0], expected).pvalue > 1e-4
    assert abs(noise[1:] @ noise[:-1]) < 4 * math.sqrt(len(noise))


def test_the_noise_rises_as_one_over_f_and_passes_the_input_stage():
    clock, floor = 200_000, 1e-7
    plant = plant_of(clock=clock, sensitivity=0, floor=floor, flicker=1e3, input_boost=0.43, seed=2)
    f, density = signal.welch(drive(plant, np.zeros(1 << 20)) / SIGMA0, clock, nperseg=1 << 14)
    stage = 1 + 0.43 * 1j * f[1:] / (20.49e3 + 1j * f[1:])
    ratios = density[1:] / (floor * (1 + 1e3 / f[1:]) * abs(stage) ** 2)
    for low in (4, 16, 64, 256):
        # 64 spectra without their overlap, and a window that ties each bin to its neighbours.
        error = math.sqrt(2 / (64 * 3 * low))
        assert ratios[low : 4 * low].mean() == pytest.approx(1, abs=4 * error)


def test_the_mains_has_its_two_lines():
    plant = plant_of(clock=200_000, sensitivity=0, floor=0, mains=1, mains_f=60)
    amplitudes = 2 * abs(np.fft.rfft(drive(plant, np.zeros(10_000)) / SIGMA0)) / 10_000
    assert amplitudes[[3, 6, 9]] == pytest.approx([1, 0, 0.3], abs=1e-3)


def test_what_drifts_is_where_the_account_says():
    drifts = {"drift_gain": 1, "drift_f0": -0.1, "drift_rest": 60}
    plant = plant_of(clock=200_000, sigma0=0, q=1, **drifts)
    seen = drive(plant, np.full(200_000, 0.25))
    now = plant.account()
    expected = (SIGMA0, GAIN * math.exp(1 / 60), F0 * math.exp(-0.1 / 60))
    assert (now.rest, now.gain, now.f0) == pytest.approx(expected, rel=2e-3)
    assert now.f0 - F0 == pytest.approx(expected[2] - F0, rel=0.01)
    assert seen[-1] == pytest.approx(now.rest + 0.25 * now.gain, abs=10 * STEP)
    # Radians pass at the frequency of the moment.
    assert now.duration / (2 * math.pi) - F0 == pytest.approx((now.f0 - F0) / 2, rel=0.01)


def test_the_detector_drifts_where_the_account_says():
    plant = plant_of(clock=200_000, sigma0=0, q=1, drift_sensitivity=1)
    seen = drive(plant, np.full(200_000, 0.25))
    assert plant.account().gain == pytest.approx(GAIN * math.exp(1 / 60), rel=2e-4)
    assert seen[-1] == pytest.approx(0.25 * plant.account().gain, abs=STEP)


@pytest.mark.parametrize(("friction", "lowest"), [({}, 1), ({"air": 1.0}, 2)])
def test_the_bath_keeps_its_temperature_while_q_drifts_to_its_lowest(friction, lowest):
    plant = plant_of(clock=127_000, q=1.6 * lowest, drift_q=-10, seed=3, **friction)
    x, q, t = follow(plant, np.zeros(500_000), "x", "q", "duration", every=20)
    seconds = t / (2 * math.pi * F0)
    assert q == pytest.approx(lowest * np.maximum(1.6 * np.exp(-seconds / 6), 1), rel=2e-3)
    found = mean_of(x**2)
    assert abs(found - 1) < 4 * found.error < 0.1


def test_a_q_that_has_drifted_is_the_height_of_the_resonance():
    plant = plant_of(clock=127_000, sigma0=0, air=0.67, drift_q=10, shake=0.1, shake_f=F0)
    x, q = follow(plant, np.zeros(127_000), "x", "q")
    assert q[-1] == pytest.approx(10 * math.exp(1 / 6), rel=2e-3)
    assert math.sqrt(2 * np.mean(x[-100:] ** 2)) == pytest.approx(0.1 * q[-1], rel=2e-3)


@pytest.mark.parametrize("f", [200, 1270, 4000])
def test_a_shaking_force_passes_through_the_resonance(f):
    seen = drive(plant_of(sigma0=0, q=2, shake=2, shake_f=f), np.zeros(150_000))[25_000:]
    amplitude = 2 * abs(np.fft.rfft(seen)[f // 10]) / len(seen)
    assert amplitude == pytest.approx(2 * SIGMA0 * abs(resonance(f, F0, 2)), rel=1e-3)


def test_crosstalk_passes_by_the_amplifier_and_the_oscillator():
    t = np.arange(5000) / CLOCK
    plant = plant_of(sigma0=0, sensitivity=0, amplifier=1e3, crosstalk=-0.02, delay=3.3e-6)
    late = plant.bench.true_delay(CLOCK) - PIN_CYCLES / CLOCK
    seen = drive(plant, 0.5 * np.sin(5e4 * t))
    assert seen[100:] == pytest.approx(-0.01 * np.sin(5e4 * (t - late))[100:], abs=STEP)


def through_a_cable(codes, step, **settings):
    """What the ADC reads more than was written, in steps of that size."""
    plant = plant_of(**BENCHES["cable"] | {"sigma0": 0, "delay": 0, "latency": 1} | settings)
    return drive(plant, codes * step) / step - codes


def test_the_adc_is_off_by_a_sawtooth():
    codes = np.arange(-4001, 4000, 2)
    expected = 20 * signal.sawtooth(2 * np.pi * (codes + 512) / 1024)
    found = through_a_cable(codes, 4 * STEP, adc_bits=14, adc_error=20)
    assert found == pytest.approx(expected, abs=0.501)


def test_each_run_of_the_dacs_codes_is_off_by_its_own_amount():
    codes = np.arange(-1800, 1800)
    golden = (1 + math.sqrt(5)) / 2
    expected = 1.5 * signal.sawtooth(2 * np.pi * (codes // 512 * golden + 0.5))
    found = through_a_cable(codes, 16 * STEP, dac_bits=12, dac_error=1.5)
    assert found == pytest.approx(expected, abs=0.501 / 16)


def test_the_fourth_mode_has_its_resonance():
    f, t = 43_675, np.arange(100_000) / CLOCK
    volts = 0.5 * np.sin(2 * np.pi * f * t)
    wave = np.exp(-2j * np.pi * f * t[50_000:])
    mode = {"mode4_seen": 1.0, "mode4_driven": -0.23, "mode4_q_ratio": 6}
    plant = plant_of(sigma0=0, gain=3, **mode)
    found = (wave @ drive(plant, volts)[50_000:]) / (wave @ volts[50_000:])
    modes = resonance(f, F0, 10) - 0.23 / 34.39**2 * resonance(f, 34.39 * F0, 60)
    late = np.exp(-2j * np.pi * f * (plant.bench.true_delay(CLOCK) - PIN_CYCLES / CLOCK))
    assert found == pytest.approx(3 * modes * late, rel=15 * (f / CLOCK) ** 2)
