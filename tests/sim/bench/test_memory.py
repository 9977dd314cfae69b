"""Friction with memory and a creeping actuator, against their formulas and equipartition."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import signal, special

from tests.sim.bench.driving import CLOCK, drive, follow, plant_of
from tests.sim.measuring import F0, SIGMA0, mean_of

SLOW_CLOCK = 127_000
"""100 cycles a period, the fewest allowed."""
verify = pytest.mark.verify


def friction(w, air=0.0, structural=0.0):
    """Q·(D − s² − 1) at s = iw."""
    of_air = w**1.5 * (1j - 1) + w**2
    of_structure = 1j + 2 / np.pi * np.log(w)
    return (1 - air - structural) * 1j * w + air * of_air + structural * of_structure


@cache
def pulse_response(name, clock, radians, **settings):
    """To a pulse up and down, faded out so that the slowest relaxations are not cut off short."""
    volts = np.zeros(round(radians * clock / (2 * np.pi * F0)))
    volts[:2] = 0.5, -0.5
    (response,) = follow(plant_of(clock, sigma0=0, **settings), volts, name)
    return response * special.erfc(np.linspace(-6, 4, len(response)))


def over_plain(name, w, clock, radians, q, **traits):
    """The response with the traits over that with none. The delay and the DAC's hold drop out."""
    plain = pulse_response(name, clock, radians, q=q)
    changed = pulse_response(name, clock, radians, q=q, **traits)
    t = np.arange(len(plain)) * 2 * np.pi * F0 / clock
    waves = (np.exp(-1j * each * t) for each in w)
    return np.array([(wave @ changed) / (wave @ plain) for wave in waves])


def friction_found(w, clock, radians, q, **shares):
    viscous = 1 - w**2 + 1j * w / q
    return q * (viscous / over_plain("x", w, clock, radians, q, **shares) - 1 + w**2)


def assert_follows(found, expected, w, clock):
    """Within the ripple of rates 4 apart, which trimming at f0 doubles, and the step's error."""
    ripple = 2 * 4 * math.exp(-(math.pi**2) / math.log(4))
    # It grows with frequency from what is allowed at f0.
    of_the_step = (1 / 2 + w**2 / 12) * (2 * np.pi * F0 / clock) ** 2
    np.testing.assert_array_less(abs(found / expected - 1), ripple + of_the_step)


SHARES = [{"air": 0.67}, {"air": 1.0}, {"structural": 1.0}, {"air": 0.5, "structural": 0.3}]


@pytest.mark.parametrize("shares", SHARES, ids=str)
def test_the_friction_follows_its_formula_from_a_hundredth_of_f0(shares):
    w = np.append(np.geomspace(0.01, 3, 30), 1)
    found = friction_found(w, SLOW_CLOCK, 4000, 20, **shares)
    assert_follows(found, friction(w, **shares), w, SLOW_CLOCK)
    # f0 and Q keep their meaning, but for the square of the step.
    assert found[-1] == pytest.approx(1j, abs=(2 * np.pi * F0 / SLOW_CLOCK) ** 2 / 2)


@pytest.mark.parametrize("shares", SHARES[::2], ids=str)
def test_the_friction_follows_its_formula_up_to_sixty_times_f0(shares):
    w = np.geomspace(1, 60, 20)
    found = friction_found(w, CLOCK, 600, 20, **shares)
    assert_follows(found, friction(w, **shares), w, CLOCK)


@verify
@pytest.mark.parametrize(("q", "shares"), [(100, {"air": 0.9}), (1000, {"structural": 1.0})])
def test_a_sharp_resonance_keeps_its_f0_and_q(q, shares):
    w = 1 + np.arange(-3, 4) / q
    found = friction_found(w, 2 * SLOW_CLOCK, 60 * q, q, **shares)
    assert found == pytest.approx(friction(w, **shares), abs=1e-3)


def test_creep_follows_its_formula():
    for clock, radians, low, high in ((SLOW_CLOCK, 4000, 0.01, 3), (CLOCK, 60, 1, 60)):
        w = np.geomspace(low, high, 20)
        found = over_plain("force", w, clock, radians, 20, creep=0.01)
        expected = -0.01 * np.log10(w) - 0.01j * np.pi / 2 / np.log(10)
        assert_follows(found - 1, expected, w, clock)


SLOWEST_RATE = 4**-10.5
"""In ω0: where the band of the ladder's last rung ends."""


@pytest.mark.parametrize("cycles", [100_000, pytest.param(5_000_000, marks=verify)])
@pytest.mark.parametrize(
    ("trait", "per_decade"),
    [({"creep": 0.01}, 0.01), ({"structural": 1.0}, 2 / math.pi * math.log(10) / 100)],
    ids=str,
)
def test_a_steady_voltage_moves_it_further_with_each_decade_of_time(trait, per_decade, cycles):
    plant = plant_of(SLOW_CLOCK, sigma0=0, q=100, gain=2 * SIGMA0, **trait)
    x, t = follow(plant, np.full(cycles, 0.5), "x", "duration", every=cycles // 2)
    # After a step, −ln s becomes ln t + γ. It is in the force, or else in the stiffness.
    # That growth ends with the bench's slowest relaxation.
    grown = -per_decade * (special.exp1(SLOWEST_RATE * t) + math.log(SLOWEST_RATE)) / math.log(10)
    expected = 1 + grown if "creep" in trait else 1 / (1 - grown)
    assert x == pytest.approx(expected, abs=0.1 * per_decade)


THERMAL = [
    {"q": 2, "air": 1.0},
    {"q": 10, "air": 0.67},
    {"q": 10, "air": 0.5, "structural": 0.5},
    {"q": 20, "structural": 1.0},
]


@pytest.mark.parametrize("cycles", [400_000, pytest.param(10_000_000, marks=verify)])
@pytest.mark.parametrize("settings", THERMAL, ids=str)
def test_the_bath_gives_equipartition(settings, cycles):
    plant = plant_of(SLOW_CLOCK, seed=1, **settings)
    x, v = follow(plant, np.zeros(cycles), "x", "v", every=20)
    kinetic = mean_of(plant.account().mass * v**2)
    assert abs(kinetic - 1) < 4 * kinetic.error < 0.2
    if "structural" not in settings:  # That has no static stiffness.
        potential = mean_of(x**2)
        assert abs(potential - 1) < 4 * potential.error < 0.2


@pytest.mark.parametrize("cycles", [1 << 19, pytest.param(1 << 23, marks=verify)])
@pytest.mark.parametrize("settings", THERMAL[1::2], ids=str)
def test_the_thermal_spectrum_is_tied_to_the_friction(settings, cycles):
    length = 1 << 14
    plant = plant_of(SLOW_CLOCK, floor=0, seed=2, **settings)
    seen = drive(plant, np.zeros(cycles)) / SIGMA0
    f, density = signal.welch(seen, SLOW_CLOCK, nperseg=length, noverlap=0)
    shares = dict(settings)
    q, w = shares.pop("q"), f[1:] / F0
    d = 1 - w**2 + friction(w, **shares) / q
    ratios = density[1:] / (2 / (np.pi * f[1:]) * d.imag / abs(d) ** 2)
    for low in (8, 24, 72, 216):  # From f0/20 to 4·f0.
        # The window ties each bin to its neighbours, which doubles the variance.
        error = math.sqrt(2 / (cycles / length * 2 * low))
        assert ratios[low : 3 * low].mean() == pytest.approx(1, abs=4 * error)


def test_structural_loss_starts_in_equilibrium():
    """Its slow springs take minutes to forget their start, and here hold two fifths of ⟨x²⟩."""
    squares = []
    for seed in range(1500):
        plant = plant_of(SLOW_CLOCK, q=20, structural=1.0, seed=seed)
        squares.append(follow(plant, np.zeros(50), "x", every=25)[0] ** 2)
    # The springs stop half a rung below 4⁻¹⁰·ω0.
    stiffness = 1 + 2 / math.pi * math.log(4**-10.5) / 20
    for column in np.transpose(squares):
        found = mean_of(stiffness * column)
        assert abs(found - 1) < 4 * found.error < 0.2


def test_a_force_that_is_not_thermal_adds_its_share_to_the_variance():
    (x,) = follow(plant_of(SLOW_CLOCK, force_noise=3), np.zeros(400_000), "x")
    variance = mean_of(x**2)
    assert abs(variance - 4) < 4.5 * variance.error < 0.8
