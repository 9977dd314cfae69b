"""demo, calibrate, measure and selftest, as a user runs them."""

import numpy as np
import pytest

import doublewell as dw
from doublewell_sim import selftest
from doublewell_sim.truth import true_calibration
from tests.reference.values import REFERENCE
from tests.sim.commands.calling import near, run, values


@pytest.fixture
def saved(tmp_path):
    port = "sim://?clock=4e6"  # The reference values are those of a fast loop.
    with dw.connect(port) as ctl:
        true_calibration(ctl).save(tmp_path / "cantilever.json")
    return "--port", port, "--calibration", tmp_path / "cantilever.json"


def test_the_demo_agrees_with_theory_and_saves_its_results(tmp_path, monkeypatch):
    monkeypatch.setenv("DOUBLEWELL_CLOCK", "2.5e6")
    found = values("demo", "--out", tmp_path / "é results")
    assert near(found["calibration"], "sigma0", 0.05)
    assert near(found["calibration"], "gain", 0.8)
    for well, barrier, rice in zip(found["wells"], (0.5, 5), (915.6, 8.56), strict=True):
        assert near(well, "barrier", barrier, 0.01 * barrier)
        assert near(well, "switch_rate", rice, 0.01 * barrier * rice, error_below=rice / 4)
        assert near(well, "theta", 1)
        assert abs(well["true_theta"] - 1) < 0.01
    assert all(dw.load(path).lost == 0 for path in found["recordings"])
    assert (tmp_path / "é results" / "demo.png").read_bytes().startswith(b"\x89PNG")

    again = run("demo", "--out", tmp_path / "é results")
    assert again.exit_code == 1
    assert "--force" in again.stderr


def test_calibrate_reports_and_saves(tmp_path):
    port = "sim://?f0=2500&clock=5e5&gain=-0.4"
    found = values("calibrate", "--port", port, "--seconds", "600ms", "-o", tmp_path / "c.json")
    for key, true in {"f0": 2500, "q": 10, "sigma0": 0.05, "gain": -0.4, "delay": 22.1e-6}.items():
        assert near(found, key, true), key
    assert found["simulated"]
    assert dw.Calibration.load(tmp_path / "c.json").f0 == found["f0"]


def test_measure_shows_cooling_by_hysteresis_and_analyze_repeats_it(saved, tmp_path):
    file, figure = tmp_path / "run.h5", tmp_path / "run.png"
    well = ("--x1", 1, "--hysteresis", 0.15, "--seconds", 3)
    found = values("measure", *saved, *well, "-o", file, "--plot", figure)
    cooled = REFERENCE["h=0.15 x1=1"]
    for key in ("true_theta", "theta", "expected_theta"):
        assert near(found, key, cooled, cooled.error, error_below=0.03), key
    assert figure.exists()
    assert values("analyze", file)["theta"] == found["theta"]


def test_measure_makes_a_potential_from_a_spreadsheets_table(saved, tmp_path):
    rows = (f"{x:.2f};{2 * ((x / 2) ** 2 - 1) ** 2:.5f}" for x in np.linspace(-3.6, 3.6, 37))
    text = "x;U\n" + "\n".join(rows).replace(".", ",")
    (tmp_path / "u.csv").write_text(text, encoding="utf-16")
    found = values("measure", *saved, "--potential", tmp_path / "u.csv", "--seconds", 3)
    assert near(found, "barrier", 2)
    assert near(found, "true_theta", 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "--x1 or --potential"),
        (("--x1", "nan"), "finite"),
        (("--x1", -1), "x1"),
        (("--x1", 1, "--seconds", 0), "seconds"),
        (("--potential", "missing.csv"), "missing.csv"),
        (("--x1", 1, "--port", "sim://?q=0"), "q must be"),
    ],
)
def test_measure_refuses_a_mistake_at_once(arguments, cause):
    result = run("measure", *arguments)
    assert result.exit_code != 0
    assert cause in result.stderr
    assert "Looking for" not in result.stderr


def test_selftest_passes_on_a_sound_device():
    found = values("selftest", "--port", "sim://?clock=1e6&sample_rate=5e5&q=300&gain=0")
    assert found["passed"]
    assert {"f0", "delay", "θ in a double well"} <= {check["name"] for check in found["checks"]}


def test_selftest_fails_when_the_cantilever_is_not_what_it_should_be(monkeypatch):
    right = selftest.Cantilever.registers
    monkeypatch.setattr(
        selftest.Cantilever, "registers", lambda *a, **k: right(*a, **k) | {"model_delay": 4}
    )
    result = run("selftest", "--port", "sim://?clock=5e5")
    assert result.exit_code == 1
    assert "failed: delay" in result.stderr


def test_selftest_does_not_end_an_experiment():
    with dw.connect("sim://") as ctl:
        ctl.enable()
        with pytest.raises(dw.SettingError, match="doublewell off"):
            selftest.bare_board(ctl, lambda *_: None)
        assert ctl.settings.enabled


@pytest.mark.parametrize("period", [1, 3])
def test_loopback_measures_the_emulators_cable(period):
    found = values(
        "selftest", "--loopback", "--port", f"sim://?clock=6e5&sample_rate={6e5 / period}"
    )
    assert near(found, "gain", 1)
    assert near(found, "offset", 0, error_below=1e-4)
    # The cable is one register, which the next ADC strobe reads.
    assert near(found, "delay", (1 + (-21) % period) / 6e5)
