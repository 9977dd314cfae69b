"""The closed loop on the compiled gateware, against statistical mechanics.

The reference temperatures come from the Langevin model in tests/reference, at Q = 10,
f0 = 1270 Hz and a lock-up of a quarter period.
"""

import math

import numpy as np
import pytest
from scipy import integrate, signal, stats

from doublewell import theory
from doublewell.contract.timing import (
    COMPARATOR_LATENCY,
    FILTER_LATENCY,
    FILTER_STRIDE,
    MODEL_LATENCY,
    TABLE_LATENCY,
)
from doublewell.support.estimate import Estimate
from doublewell_sim.truth import use_true_parameters, watch
from tests.host.analysis.checks import assert_agrees
from tests.reference.values import REFERENCE
from tests.sim.measuring import (
    F0,
    FLOOR,
    GAIN,
    SIGMA0,
    Q,
    emulator,
    mean_of,
    switches_per_second,
    widened,
)

W0 = math.tau * F0
QUARTER_PERIOD = 1 / (4 * F0)
SETTLING = 10 * Q / W0
PLAIN_CYCLES = MODEL_LATENCY + COMPARATOR_LATENCY
BOXCAR_CYCLES = (FILTER_STRIDE - 1) / 2
verify = pytest.mark.verify


def start_plain(ctl, x1, hysteresis=0.0, **more):
    ctl.set(v1=x1 * SIGMA0 / GAIN, hysteresis=hysteresis * SIGMA0, lockup=QUARTER_PERIOD)
    ctl.set(**more)
    ctl.enable()
    ctl.wait(SETTLING)


def start_observed(ctl, x1, x0=0.0, **more):
    use_true_parameters(ctl)
    tuning = ctl.double_well(x1, x0, **more)
    ctl.wait(SETTLING)
    return tuning


def theta_of(ctl, seconds):
    return watch(ctl, seconds, intervals=60).theta()


def double_well(x1, x0=0.0):
    return lambda x: (x - x1) ** 2 / 2 + 2 * x0 * x1 if x > x0 else (x + x1) ** 2 / 2


def blurred_well(x1, noise):
    """What the mean force of a chattering comparator makes: |x| is averaged over the noise."""

    def energy(x):
        z = x / noise / math.sqrt(2)
        return x**2 / 2 - x1 * (x * math.erf(z) + noise * math.sqrt(2 / math.pi) * math.exp(-z * z))

    return energy


def quartic(x):
    return 2 * ((x / 2) ** 2 - 1) ** 2


def weight(energy, low=-12, high=12, of=lambda x: 1):
    return integrate.quad(lambda x: of(x) * math.exp(-energy(x)), low, high, limit=200)[0]


def assert_boltzmann(x, energy, edges, *, within):
    for low, high in zip([-12, *edges], [*edges, 12], strict=True):
        share = weight(energy, low, high) / weight(energy)
        assert_agrees(mean_of((low < x) & (x <= high)), share, error_below=within * share)


@pytest.mark.parametrize(
    ("x1", "seconds", "within"),
    [(0.5, 1.5, 0.04), (1, 2.5, 0.04), (2, 3, 0.13), pytest.param(3, 150, 0.06, marks=verify)],
)
def test_equilibrium_has_boltzmanns_density_and_rices_rate(x1, seconds, within):
    # A slow loop switches a little too often: see docs/emulator.md.
    with emulator(clock=4e6 if x1 < 1 else 2e6, seed=1) as ctl:
        start_observed(ctl, x1)
        record = ctl.record(seconds)
    edges = np.linspace(-1, 1, 7) * (x1 + 1)
    assert_boltzmann(record.x / SIGMA0, double_well(x1), edges, within=3 * within)
    rice = W0 * math.exp(-(x1**2) / 2) / (math.pi * (1 + math.erf(x1 / math.sqrt(2))))
    rate = mean_of(np.diff(record.output > 0) * record.rate)
    assert_agrees(rate, rice, error_below=within * rice)


def test_the_plain_comparator_gives_boltzmanns_density_where_its_delay_is_harmless():
    """At Q = 1 its 3.6 µs cool by 0.8 %, which this record cannot see."""
    with emulator(q=1, clock=4e6, floor=0, seed=2) as ctl:
        start_plain(ctl, 1.5, lockup=0)
        x = ctl.record(1.5).x / SIGMA0
    assert_boltzmann(x, double_well(1.5), [-2.5, -1.5, -0.5, 0, 0.5, 1.5, 2.5], within=0.08)


@pytest.mark.parametrize(("x0", "gain", "offset"), [(0.5, GAIN, 0), (-0.75, -GAIN, 0.2)])
def test_moving_the_threshold_makes_an_energy_step(x0, gain, offset):
    x1 = 1.0
    with emulator(gain=gain, offset=offset, seed=3) as ctl:
        start_observed(ctl, x1, x0)
        right = mean_of(ctl.record(2).x > x0 * SIGMA0)
    # Without a step, each side would hold what its own parabola has on that side.
    odds = right / (1 - right) * stats.norm.cdf(x1 + x0) / stats.norm.cdf(x1 - x0)
    step = Estimate(-math.log(odds), right.error / (right * (1 - right)))
    assert_agrees(step, 2 * x0 * x1, error_below=0.1)


@pytest.mark.parametrize(
    ("x1", "hysteresis", "seconds", "reference"),
    [
        (0.5, 0.15, 1, REFERENCE["h=0.15 x1=0.5"]),
        (1.5, 0.15, 1.5, REFERENCE["h=0.15 x1=1.5"]),
        (1, 0.02, 0.7, REFERENCE["h=0.02"]),
        *(
            pytest.param(x1, 0.15, 20, REFERENCE[f"h=0.15 x1={x1}"], marks=verify)
            for x1 in (0.25, 1, 2, 3)
        ),
    ],
)
def test_hysteresis_alone_cools(x1, hysteresis, seconds, reference):
    # The reference's comparator is ideal. Where the band nearly fills the space between the wells,
    # the default loop's block and noise cool by a further 0.007.
    nearly_ideal = {"clock": 4e6, "floor": 1e-11} if x1 < 2 * hysteresis else {}
    with emulator(seed=4, **nearly_ideal) as ctl:
        start_observed(ctl, x1, hysteresis=hysteresis)
        theta = theta_of(ctl, seconds)
    assert_agrees(widened(theta, reference.error), reference, error_below=0.013)


@pytest.mark.parametrize("hysteresis", [0.15, -0.07, -0.2])
def test_the_plain_comparators_hysteresis_adds_to_its_delay(hysteresis):
    """Switching early by 0.07 σ0 about makes up for the delay, and by more it heats."""
    with emulator(floor=0, delay=0, clock=2e6, seed=5) as ctl:
        start_plain(ctl, 1, hysteresis)
        theta = theta_of(ctl, 1)
    expected = REFERENCE[f"h={hysteresis} delay={PLAIN_CYCLES / 2:g}us"]
    assert_agrees(widened(theta, expected.error), expected, error_below=0.025)


@pytest.mark.parametrize("hysteresis", [0.3, -0.3])
def test_the_switch_comes_where_the_hysteresis_puts_it(hysteresis):
    with emulator(floor=0, gain=0, clock=4e6, seed=6) as ctl:
        start_plain(ctl, 1, hysteresis, lockup=0)
        record = ctl.record(0.1, rate=200e3)
    x, output = record.x / SIGMA0, record.output
    at = np.flatnonzero(np.diff(output > 0))
    between = output[at] / (output[at] - output[at + 1]) - COMPARATOR_LATENCY * record.rate / 4e6
    where, moved = x[at] + between * np.diff(x)[at], np.diff(x)[at]
    # A swing that turns back inside the band is no crossing.
    crossing = np.abs(moved) > 0.8 * W0 / record.rate
    assert crossing.sum() > 80
    assert np.all((output[at + 1] > 0)[crossing] == (moved > 0)[crossing])
    assert where[crossing] == pytest.approx(hysteresis * np.sign(moved[crossing]), abs=0.02)
    assert len(at) < 3 * F0 * 0.1


@pytest.mark.parametrize(
    ("delay", "clock", "seconds", "reference"),
    [
        (250e-9, 125e6, 0.06, REFERENCE["delay=250ns"]),
        (2.5e-6, 6e6, 0.5, REFERENCE["delay=2.5us"]),
        (12.5e-6, 2e6, 1.5, REFERENCE["delay=12.5us"]),
    ],
)
def test_delay_cools(delay, clock, seconds, reference):
    with emulator(floor=0, clock=clock, delay=delay - PLAIN_CYCLES / clock, seed=7) as ctl:
        start_plain(ctl, 1)
        theta = theta_of(ctl, seconds)
    assert_agrees(widened(theta, reference.error), reference, error_below=(1 - reference) / 5)


def test_noise_triggers_early_and_heats():
    """The reference is for the same 20 MS/s, with no filter and 14 samples of delay."""
    with emulator(clock=20e6, delay=(14 - PLAIN_CYCLES) / 20e6, seed=8) as ctl:
        start_plain(ctl, 1)
        theta = theta_of(ctl, 0.25)
    reference = REFERENCE["noise at 20 MS/s, delay=700ns"]
    assert_agrees(widened(theta, reference.error), reference, error_below=0.07)


@verify
def test_the_papers_final_settings_heat_if_its_floor_is_white():
    clock, chosen = 125e6, {"hysteresis": 0.0074, "cutoff": 1e6, "filter_order": 1}
    with emulator(clock=clock, delay=0, seed=8) as ctl:
        start_plain(ctl, 1, **chosen)
        theta = theta_of(ctl, 0.5)
    delay = (PLAIN_CYCLES + FILTER_LATENCY[1] + BOXCAR_CYCLES) / clock
    expected = theory.plain_theta(f0=F0, q=Q, floor=FLOOR, delay=delay, **chosen)
    # That theory takes the early trigger to be known to 5 %.
    assert_agrees(widened(theta, 0.05 * (expected - 1)), expected, error_below=0.04)


def test_without_a_lockup_noise_makes_the_output_chatter():
    clock, rates = 2e6, {}
    for lockup in (0, QUARTER_PERIOD):
        with emulator(q=1, clock=clock, seed=9) as ctl:
            start_plain(ctl, 1, lockup=lockup)
            rates[lockup] = switches_per_second(ctl, 0.5)
    # Two samples at x fall on opposite sides 2·p·(1 − p) of the time: 2·noise/√π, summed over x.
    noise = math.sqrt(FLOOR * clock / 2)
    energy = blurred_well(1, noise)
    chatter = clock * 2 * noise / math.sqrt(math.pi) * math.exp(-energy(0)) / weight(energy)
    # Some 500 crossings of unequal speed leave an error of 6 %.
    assert rates[0] == pytest.approx(chatter, rel=0.25)
    assert rates[QUARTER_PERIOD] < chatter / 10


def test_without_a_lockup_loud_noise_pins_the_cantilever_at_the_threshold():
    """The chatter averages the force to nothing there, and one well is left in place of two."""
    q, clock, x1, noise = 1, 4e6, 1.5, 1.5
    with emulator(q=q, clock=clock, delay=0, floor=2 * noise**2 / clock, seed=9) as ctl:
        start_plain(ctl, x1, lockup=0)
        x = ctl.record(1, rate=10e3).x / SIGMA0
    energy = blurred_well(x1, noise)
    assert_boltzmann(x, energy, [-2, -1, -0.4, 0.4, 1, 2], within=0.1)
    unpinned = weight(double_well(x1), -0.4, 0.4) / weight(double_well(x1))
    assert np.mean(np.abs(x) < 0.4) > 2 * unpinned


def test_a_raw_table_makes_a_quartic_well_that_its_delay_heats():
    q, clock, knots = 2, 6e6, np.linspace(-4.2, 4.2, 1001)
    with emulator(q=q, clock=clock, floor=0, delay=0, seed=10) as ctl:
        force = knots - np.gradient(quartic(knots), knots, edge_order=2)
        ctl.upload_table(np.clip(force * SIGMA0 / GAIN, -0.99, 0.99), knots[-1] * SIGMA0)
        ctl.enable()
        ctl.wait(SETTLING)
        theta, x = theta_of(ctl, 0.3), ctl.record(0.8).x / SIGMA0
    # The delay takes ω0τ·(⟨U''⟩ − 1) from the damping 1/Q.
    curvature = weight(quartic, of=lambda x: 1.5 * x**2 - 2) / weight(quartic)
    expected = 1 / (1 - q * W0 * (MODEL_LATENCY + TABLE_LATENCY) / clock * (curvature - 1))
    assert_agrees(theta, expected, error_below=(expected - 1) / 6)
    edges = [-2.5, -2, -1, 0, 1, 2, 2.5]
    assert_boltzmann(x, lambda x: quartic(x) / expected, edges, within=0.13)


def test_the_observer_holds_a_quartic_well_in_equilibrium():
    with emulator(seed=11) as ctl:
        use_true_parameters(ctl)
        ctl.potential(quartic)
        ctl.wait(SETTLING)
        theta, x = theta_of(ctl, 1), ctl.record(2.5).x / SIGMA0
    assert_agrees(theta, 1, error_below=0.03)
    assert_boltzmann(x, quartic, [-2.5, -2, -1, 0, 1, 2, 2.5], within=0.13)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("clock", "cutoff"), [(2e6, 3e3), (125e6, 200e3)])
def test_the_filter_is_real_poles_with_the_set_cutoff(clock, cutoff, order):
    """White noise goes through the filter and a table of slope 1, with the actuator unwired."""
    with emulator(clock=clock, gain=0, floor=20 / clock, seed=12) as ctl:
        ctl.upload_table([-0.9, 0.9], 0.9)
        ctl.set(cutoff=cutoff, filter_order=order)
        ctl.enable()
        record = ctl.record(400_000 / clock, rate=clock / 20)
    welch = {"fs": record.rate, "nperseg": 2048}
    frequency, cross = signal.csd(record.x, record.output, **welch)
    measured = cross / signal.welch(record.x, **welch)[1]

    pole = cutoff / math.sqrt(2 ** (1 / order) - 1)
    # A section that steps once in a stride is half a stride ahead of an analog one.
    cycles = TABLE_LATENCY + FILTER_LATENCY[order] + BOXCAR_CYCLES - order * FILTER_STRIDE / 2
    expected = np.exp(-1j * math.tau * frequency * cycles / clock)
    expected /= (1 + 1j * frequency / pole) ** order
    for middle in (0.2, 1, 2, 4):
        near = np.abs(frequency / cutoff - middle) < 0.1
        assert np.mean(measured[near] / expected[near]) == pytest.approx(1, abs=0.01)
    at_cutoff = np.abs(measured[np.abs(frequency / cutoff - 1) < 0.1]).mean()
    assert at_cutoff == pytest.approx(math.sqrt(0.5), rel=0.01)


@pytest.mark.parametrize(
    ("clock", "x1", "seconds"),
    [(2e6, 1, 1), (8e6, 1.5, 0.4), pytest.param(125e6, 1, 1, marks=verify)],
)
def test_the_advised_filter_gives_the_predicted_theta(clock, x1, seconds):
    with emulator(clock=clock, seed=13) as ctl:
        tuning = start_observed(ctl, x1, source="filter")
        theta = theta_of(ctl, seconds)
    chosen = tuning.settings
    assert_agrees(widened(theta, tuning.theta.error), tuning.theta, error_below=0.02)

    cycles = PLAIN_CYCLES + FILTER_LATENCY[chosen.filter_order] + BOXCAR_CYCLES
    delay = 100e-9 + cycles / clock
    assert tuning.delay == pytest.approx(delay)
    advice = theory.advise(
        f0=F0, q=Q, floor=FLOOR, delay=delay, x1=x1, sample_rate=clock, max_cutoff=chosen.cutoff
    )
    assert chosen.hysteresis / SIGMA0 == pytest.approx(advice.hysteresis, rel=0.02, abs=2e-4)
    assert_agrees(widened(theta, advice.theta.error), advice.theta, error_below=0.02)
