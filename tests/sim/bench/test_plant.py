"""A bench by itself, from DAC word to ADC word, against the formulas of its traits."""

import math

import numpy as np
import pytest
from scipy import optimize, signal, stats

from doublewell_sim.bench.plant import Plant
from doublewell_sim.bench.settings import BENCHES, Bench
from doublewell_sim.hardware import Converters, Hardware
from tests.sim.measuring import F0, GAIN, SIGMA0, mean_of

CLOCK = 1_250_000
STEP = 2.0**-15
PIN_CYCLES = 1
"""The gateware has a word one cycle after the bench gives it."""


def plant_of(clock=CLOCK, period=1, **settings):
    fine = {"adc_bits": 16, "dac_bits": 16}
    hardware = Hardware(clock=clock, sample_period=period, converters=Converters(**fine))
    return Plant(Bench(**fine | settings), hardware)


def drive(plant, volts, period=1):
    words = np.round(np.asarray(volts) / STEP).astype(int).tolist()
    step, handle = plant.step, plant.handle
    seen = [step(handle, word, cycle % period == 0) for cycle, word in enumerate(words)]
    return STEP * np.array(seen[::period])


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
