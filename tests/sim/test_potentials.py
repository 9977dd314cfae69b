"""Potentials made by the table, read back from the emulator's positions and its true energy.

The controller is handed the model's true parameters.
"""

import math
from itertools import pairwise

import numpy as np
import pytest

import doublewell as dw
from doublewell import potentials
from doublewell_sim.truth import watch
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import mean_of
from tests.sim.protocols.rig import with_true_parameters

SIGMA0, Q = 0.05, 10
X = np.linspace(-20, 20, 40_001)
POINTS = np.linspace(-4, 4, 33)

# Each beside its formula, written out here.
SHAPES = {
    "soft": (potentials.harmonic(0.25), lambda x: x**2 / 8),
    "stiff": (potentials.harmonic(4, center=1), lambda x: 2 * (x - 1) ** 2),
    "quartic": (potentials.quartic(tilt=1), lambda x: (x**2 - 4) ** 2 / 8 + x / 4),
    "box": (potentials.box(), lambda x: 2 * np.clip(abs(x) - 2, 0, None) ** 2),
    "triple well": (
        potentials.triple_well(),
        lambda x: np.where(
            abs(x) < 3, 1 - np.cos(2 * np.pi * x / 3), 2 * (np.pi * (abs(x) - 3) / 3) ** 2
        ),
    ),
    "washboard": (
        potentials.washboard(),
        lambda x: (
            np.where(
                abs(x) < 3.75,
                0.75 * (1 + np.cos(0.8 * np.pi * x)),
                1.5 * (0.4 * np.pi * (abs(x) - 3.75)) ** 2,
            )
            - x / 5
        ),
    ),
    "points": ((POINTS, (POINTS**2 - 4) ** 2 / 8), lambda x: (x**2 - 4) ** 2 / 8),
}


def boltzmann_bins(energy, *, height, bins):
    """Even bins over where U is below `height`: their edges, and the share of the time in each."""
    above = energy(X) - energy(X).min()
    edges = np.linspace(*X[above < height][[0, -1]], bins + 1)
    return edges, np.histogram(X, edges, weights=np.exp(-above))[0] / np.exp(-above).sum()


def assert_bottom_comes_back(controller, energy, *, seconds, bins):
    x = controller.record(seconds).x / SIGMA0
    edges, shares = boltzmann_bins(energy, height=2, bins=bins)
    for (low, high), share in zip(pairwise(edges), shares, strict=True):
        assert_agrees(mean_of((low < x) & (x <= high)), share, error_below=0.28 * share)


def misfit(controller, energy, *, seconds):
    """The rms error in kT of −ln PDF, where U is below 4 kT."""
    x = controller.record(seconds).x / SIGMA0
    edges, shares = boltzmann_bins(energy, height=4, bins=30)
    return math.sqrt(np.mean(np.log(np.histogram(x, edges)[0] / len(x) / shares) ** 2))


def true_theta(controller, energy, seconds):
    """By the energy balance, with the feedback's own energy at the ends taken out exactly."""
    intervals = watch(controller, seconds, intervals=25).intervals
    x, work, duration = np.array([(i.x, i.work, i.duration) for i in intervals]).T
    force = x - (energy(x + 1e-4) - energy(x - 1e-4)) / 2e-4
    power = (work[1:] + np.diff(x * force + energy(x) - x**2 / 2)) / duration[1:]
    return dw.Estimate(1 + Q * power.mean(), Q * power.std(ddof=1) / math.sqrt(len(power)))


@pytest.mark.parametrize("name", SHAPES)
def test_with_true_parameters_the_bottom_of_a_potential_comes_back(name):
    given, energy = SHAPES[name]
    with with_true_parameters("seed=1&clock=1e6") as controller:
        controller.potential(given)
        controller.wait(0.03)
        assert_bottom_comes_back(controller, energy, seconds=2, bins=14)


@pytest.mark.verify
@pytest.mark.parametrize("name", SHAPES)
def test_with_true_parameters_a_potential_comes_back_in_equilibrium(name):
    given, energy = SHAPES[name]
    with with_true_parameters("seed=2") as controller:
        controller.potential(given)
        controller.wait(0.03)
        error = misfit(controller, energy, seconds=30)
        theta = true_theta(controller, energy, 12)
        assert not controller.status().flags
    print(f"{name}: {error:.3f} kT rms, θ = {theta}")
    assert error < 0.1
    assert abs(theta - 1) < 0.02 and theta.error < 0.005


def test_with_true_parameters_a_table_holds_theta_where_the_bare_delay_would_heat():
    given, energy = SHAPES["quartic"]
    with with_true_parameters("seed=3") as controller:
        ideal = controller.potential(given).settings.lead
        controller.wait(0.03)
        assert abs(true_theta(controller, energy, 6) - 1) < 0.02
        controller.potential(given, lead=ideal - 2.5e-6)
        controller.wait(0.03)
        assert true_theta(controller, energy, 0.3) > 1.2


def test_with_true_parameters_the_trim_is_exact_under_a_slow_observer():
    """The estimate's jumps alone would heat this well by a third."""
    with with_true_parameters("seed=6") as controller:
        controller.potential(potentials.harmonic(4))
        controller.wait(0.03)
        assert_agrees(watch(controller, 6).theta(), 1, error_below=0.004)


@pytest.mark.parametrize("source", ["observer", "adc"])
@pytest.mark.parametrize("v0", [5, -5])
@pytest.mark.filterwarnings("ignore:the calibration no longer fits")  # The last two are wrong.
def test_with_true_parameters_the_actuator_is_undone_and_v0_overrides_it(v0, source):
    """A well at 8 σ0 needs 0.5 V, where V − V²/(2·V0) is 5 % off."""
    means = []
    with with_true_parameters(f"seed=4&clock=1e6&v0={v0}") as controller:
        for curvature, given in ((1 / (2 * v0), None), (0, v0), (1 / (2 * v0), 1e6), (0, None)):
            controller.calibration = controller.calibration.with_values(
                {"actuator_curvature": curvature}
            )
            controller.potential(potentials.harmonic(center=8), v0=given, source=source)
            controller.wait(0.03)
            means.append(controller.record(0.2).x.mean() / SIGMA0)
    error = math.sqrt(2 / Q / (2 * math.pi * 1270 * 0.2))
    assert means == pytest.approx([8, 8, *[8 * (1 - 0.25 / v0)] * 2], abs=4 * error)


@pytest.fixture(scope="module")
def controller():
    with with_true_parameters("seed=5") as controller:
        yield controller


@pytest.mark.parametrize("name", potentials.__all__)
def test_with_true_parameters_every_default_can_be_made(controller, name):
    assert controller.potential(getattr(potentials, name)()).settings.table


def test_with_true_parameters_a_function_of_one_number_will_do(controller):
    """This one overflows far out, and is undefined further still."""
    made = controller.potential(lambda x: x * x + math.exp(x**3 - 400) - math.log(x + 15))
    assert made.settings.span / SIGMA0 == pytest.approx(4, abs=0.1)


def test_points_get_no_wells_of_their_own():
    box = ([-3, -2.5, -2, 2, 2.5, 3], [10, 3, 0, 0, 3, 10])
    made = dw.Protocol(potential=box).energy(np.linspace(-2, 2, 9), 0)
    assert made == pytest.approx(0, abs=1e-12)


def test_with_true_parameters_beyond_its_span_the_spring_confines(controller):
    controller.potential(lambda x: 0, span=2)
    controller.wait(0.03)

    def energy(x):
        return np.clip(abs(x) - 2, 0, None) ** 2 / 2

    assert_bottom_comes_back(controller, energy, seconds=1, bins=8)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        # At 8 kT, x = 0.4 and the force is 99 × 0.4 σ0, at 62.5 mV each.
        (potentials.harmonic(100), {}, r"at x = -?0\.39\d σ0 it needs -?2\.4\d+ V, .* 1\.4\d+ V"),
        (lambda x: -(x**2), {}, "does not confine.*run away"),
        (potentials.harmonic(center=17), {}, r"at x = 20 σ0.* 4\.5 kT above"),
        ((POINTS, -1.9 * POINTS**2), {}, "DAC cannot make|run away"),
        (lambda x: -1.4 * x**2, {"span": 4.2}, "would run away.*reach"),
        (potentials.harmonic(8), {"source": "adc"}, "would run away at Q = 10"),
        (lambda x: x**2 / 2 + 2 * (x > 0.7013), {}, r"sharply near x = 0\.(7|69).*off by 2 kT"),
        (lambda x: np.where(abs(x) < 2, 0, np.inf), {}, "not a finite number near x = -2"),
        (lambda x: x**2 - math.log(x), {}, "not a finite number near x = 0"),
        (lambda x: "U", {}, "must give a real number"),
        (lambda x: 1j * x, {}, "must give a real number"),
        (potentials.quartic, {}, "must give a real number"),
        (lambda x: math.sqrt(-1), {}, "fails at every x"),
        ((POINTS * 1e-9, POINTS**2), {}, "is x in units of σ0"),
        (([0, 1, 1], [0, 1, 2]), {}, "two points at x = 1"),
        ((POINTS, POINTS * np.nan), {}, "finite"),
        ("x**2", {}, "a function, or x and U"),
        (potentials.harmonic(), {"v0": 0}, "v0"),
    ],
)
def test_with_true_parameters_a_refusal_says_why_and_changes_nothing(
    controller, given, options, message
):
    controller.potential(potentials.harmonic(2))
    before = controller.settings
    with pytest.raises(dw.SettingError, match=message):
        controller.potential(given, **options)
    assert controller.settings == before


def test_with_true_parameters_a_potential_too_stiff_for_the_delay_is_refused():
    with with_true_parameters("clock=5e5&gain=3") as controller:
        with pytest.raises(dw.SettingError, match=r"too stiff.*rings at 4\.0\d+ kHz"):
            controller.potential(potentials.harmonic(10))
