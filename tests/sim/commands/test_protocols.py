"""erase and run, as a user runs them."""

import dataclasses
import errno
import math
import os
import re
import subprocess

import numpy as np
import pytest

import doublewell as dw
from doublewell_sim.truth import true_calibration, use_true_parameters
from tests.host.link.rig import COMMAND, eventually
from tests.reference.values import REFERENCE
from tests.sim.commands.calling import near, run, values

PORT = "sim://?clock=5e5"
ERASING = "t (ms);x0;x1\n0;0;5\n9,45;0;0\n9,45;8;0\n18,9;8;5\n"
"""Twelve periods a ramp. With the threshold far to the right, x1 drags one well to the left."""


def reference(periods):
    return (work := REFERENCE[f"erasure in {periods} periods"]), work.error


def options(folder, **changes):
    with dw.connect(PORT) as ctl:
        dataclasses.replace(true_calibration(ctl), **changes).save(folder / "cantilever.json")
    return "--port", PORT, "--calibration", folder / "cantilever.json"


def test_erase_fits_several_taus_and_saves_each_cycle(tmp_path):
    taus = ("--tau", "9.45ms", "--cycles", 120, "--tau", "39.4ms", "--cycles", 40)
    files = ("-o", tmp_path / "cycles.csv", "--plot", tmp_path / "fit.png")
    found = values("erase", *options(tmp_path), *taus, *files)
    assert near(found["runs"][0], "work", *reference(12)) and near(found, "work", *reference(50))
    assert near(found, "w_infinity", math.log(2), error_below=0.12)
    assert found["success"] == 1 and (tmp_path / "fit.png").exists()
    rows = np.loadtxt(tmp_path / "cycles.csv", delimiter=",", skiprows=1)
    assert len(rows) == 160 and rows[120:, 1].mean() == pytest.approx(found["work"])


def test_run_plays_a_spreadsheets_table_after_mending_a_poor_resting_position(tmp_path):
    (tmp_path / "erase.csv").write_text(ERASING, encoding="utf-8-sig")
    poor = options(tmp_path, rest=dw.Estimate(0.01, 0.01, "V"))  # It would be worth 1 kT.
    found = values("run", tmp_path / "erase.csv", *poor, "--cycles", 200)
    assert near(found, "work", *reference(12)) and found["work_error"] < 0.08
    assert found["left_fraction"] == 1


def test_a_preview_needs_no_device(tmp_path):
    (tmp_path / "erase.csv").write_text(ERASING)
    plot = ("--plot", tmp_path / "p.png")
    found = values("run", tmp_path / "erase.csv", "--preview", "--port", "nowhere", *plot)
    assert found["t"] == pytest.approx([0, 9.45e-3, 9.45e-3, 18.9e-3])
    assert found["x0"] == [0, 0, 8, 8] and (tmp_path / "p.png").exists()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("0,0,5\n0.002,0,1\n0.001,0,0\n", "in row 3 it goes from 0.002 s to 0.001 s"),
        ("t (s),x0 (nm),x1\n0,0,5\n0.002,0,1\n", "x0 must be in σ0, not in"),
        ("0,0,5\n0.002,nan,1\n0.003,0,1\n", "line 2"),
        ("0,0,5\n0.000001,0,1\n", "use a faster clock"),
        ("0,0,5\n0.002,0,30\n", "at t = 2 ms, a force of -30 σ0"),
    ],
)
def test_a_table_that_cannot_be_played_gets_its_cause(table, cause, tmp_path):
    (tmp_path / "p.csv").write_text(table)
    result = run("run", tmp_path / "p.csv", *options(tmp_path), "-o", tmp_path / "cycles.csv")
    assert result.exit_code == 1 and cause in result.stderr
    assert not (tmp_path / "cycles.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--tau 0", "tau must be from"),
        ("--tau 5mV", "5mV"),
        ("--tau 5ms --tau 0.005", "given twice"),
        ("--tau 5ms --cycles 10 --cycles 20", "once for each --tau"),
        ("--tau 5ms --trigger each", "needs a board"),
        ("--tau 5ms --resume", "name it with -o"),
        ("--tau 5ms -o cycles.mat", "cannot be saved as .mat"),
    ],
)
def test_erase_refuses(arguments, cause):
    result = run("erase", "--port", PORT, *arguments.split())
    assert result.exit_code and cause in result.stderr


def test_a_later_tau_is_refused_before_the_first_is_run(tmp_path):
    files = ("-o", tmp_path / "cycles.csv")
    result = run("erase", "--port", PORT, "--tau", "5ms", "--tau", "1us", *files)
    assert "the shortest is" in result.stderr and "Running" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_advice_on_a_short_step_is_a_clock_that_works(tmp_path):
    """The first step that is too short is not the shortest."""
    (tmp_path / "p.csv").write_text("0,0,5\n9e-6,0,4.9\n1e-4,0,5\n1.02e-4,0,4.9\n2e-4,0,5\n")
    refusal = run("run", tmp_path / "p.csv", "--port", PORT).stderr
    with dw.connect(re.search(r"sim://\S+", refusal)[0]) as ctl:
        use_true_parameters(ctl)
        protocol = dw.Protocol.from_file(tmp_path / "p.csv")
        assert ctl.run(protocol, equilibration=1e-3).cycles == 1


def saved(path):
    if path.suffix == ".h5":
        return dw.ProtocolResult.load(path).works
    return np.genfromtxt(path, delimiter=",", names=True, invalid_raise=False, ndmin=1)["work_kT"]


@pytest.mark.parametrize("name", ["cycles.csv", "cycles.h5"])
def test_a_killed_erasure_keeps_its_cycles_and_is_resumed(name, tmp_path):
    path = tmp_path / name
    job = ["erase", *map(str, options(tmp_path)), "-o", str(path), "--resume", "--tau"]
    with subprocess.Popen([*COMMAND, *job, "8ms", "--cycles", "100000"]) as process:
        try:
            eventually(path.exists)
        finally:
            process.kill()
    before = saved(path)
    assert len(before) and np.isfinite(before).all()

    refused = run(*job, "4ms")
    assert refused.exit_code == 1 and "another protocol" in refused.stderr
    found = values(*job, "8ms", "--cycles", len(before) + 10)
    after = saved(path)
    assert found["cycles"] == len(after) == len(before) + 10
    assert after[:-10].tolist() == before.tolist() and found["work"] == pytest.approx(after.mean())


@pytest.mark.filterwarnings("ignore:.*the disk is full")
def test_a_full_disk_does_not_take_the_numbers_along(tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    given = options(tmp_path)
    monkeypatch.setattr(os, "fsync", full_disk)
    result = run("erase", *given, "--tau", "8ms", "--cycles", 4, "-o", tmp_path / "c.csv")
    assert result.exit_code == 1 and "the disk is full" in result.stderr
    assert "4 cycles" in result.stdout and "work" in result.stdout
