"""`doublewell measure` on oscillators that are faster than the link, knowing nothing of them."""

import json
import math

import pytest

from doublewell import Estimate
from doublewell.cli.check import MISFIT_EXIT
from tests.reference.values import REFERENCE
from tests.sim.commands.calling import near, run, values

pytestmark = pytest.mark.verify


# At 40 MHz the loop is three times slower than a Red Pitaya's, and so a harder case.
@pytest.mark.parametrize(
    ("query", "seconds"),
    [
        ("f0=120e3&q=100&link=4e5&clock=40e6", 0.6),
        ("f0=75e3&q=200&link=4e5&clock=40e6", 1.5),
        ("f0=120e3&q=100&board=redpitaya", 0.6),
    ],
)
def test_a_double_well_is_in_equilibrium_and_is_measured_so(query, seconds):
    found = values("measure", "--x1", 1, "--seconds", seconds, "--port", f"sim://?{query}&seed=31")
    true, error = found["true_theta"], found["true_theta_error"]
    print(
        f"{query}: true θ {true:.3f} ± {error:.3f}, measured {found['theta']:.3f} ± "
        f"{found['theta_error']:.3f}, calibrated in {found['calibration']['seconds']:.1f} s"
    )
    assert error < 0.015 and abs(true - 1) < 0.05
    assert found["theta_error"] < 0.04
    assert abs(found["theta"] - true) < 3.5 * math.hypot(found["theta_error"], error)
    assert not found["flags"]


@pytest.mark.filterwarnings("default::doublewell.DoublewellWarning")
def test_beyond_the_targets_theta_is_as_expected_or_it_warns():
    query, seconds = "f0=300e3&q=100&clock=125e6", 0.15
    port = f"sim://?{query}&link=4e5&seed=32"
    result = run("measure", "--x1", 1, "--seconds", seconds, "--port", port, "--json")
    found = json.loads(result.stdout)
    names = ("true_theta", "expected_theta", "theta")
    true, expected, measured = (Estimate(found[n], found[f"{n}_error"] or math.inf) for n in names)
    said = [line for line in result.stderr.splitlines() if line.startswith("Warning")]
    seconds = found["calibration"]["seconds"]
    print(f"{query}: true {true}, expected {expected}, measured {measured}, {seconds:.1f} s", said)
    assert seconds <= 30 and true.error < 0.05
    assert said or abs(true - expected) < 3.5 * math.hypot(true.error, expected.error)


@pytest.mark.filterwarnings("default::doublewell.DoublewellWarning")
def test_a_saved_calibration_is_checked_corrected_and_followed(tmp_path):
    port, path = "sim://?f0=40e3&q=10&clock=2e7&link=4e5&bench=ideal", tmp_path / "cal.json"
    values("calibrate", "--seconds", 2, "-o", path, "--port", port)
    stale = ("--calibration", path, "--port", f"{port}&seed=33&offset=5mV&drift_rest=5")
    assert run("check", *stale).exit_code == MISFIT_EXIT

    erased = values("erase", "--tau", 6 / 40e3, "--cycles", 800, *stale)
    expected = REFERENCE["erasure in 6 periods"]
    assert near(erased, "work", expected, expected.error, error_below=0.05)
    measured = values("measure", "--x1", 1, "--seconds", 1, *stale)
    assert near(measured, "theta", 1, error_below=0.03) and not measured["flags"]
    assert near(measured, "x0", 0, error_below=0.008)
