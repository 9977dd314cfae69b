"""`doublewell fit` and `doublewell analyze`."""

import errno
import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import signal

from doublewell.cli.main import cli
from tests.host.analysis.langevin import F0, free
from tests.host.analysis.records import RATE, SIGMA0, calibration, double_well, recording, streamed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(31)
    off = SIGMA0 * free(rng, 60_000, RATE)
    np.save(folder / "off.npy", off)
    np.save(folder / "noise.npy", rng.standard_normal(20_000))
    psd = np.column_stack(signal.welch(off * 20, RATE, nperseg=4096))
    np.savetxt(folder / "psd.csv", psd, delimiter=",", header="f (Hz),PSD (nm^2/Hz)", comments="")
    record = streamed(rng, double_well(rng, x1=1.5, copies=20, radians=400))
    record.save(folder / "run.h5")
    record.to_csv(folder / "run.csv")
    calibration(sigma0=2 * SIGMA0).save(folder / "doubled.json")
    return folder


@pytest.fixture
def run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda line: CliRunner().invoke(cli, line.split(), catch_exceptions=False)


def assert_reports(result, **truths):
    assert result.exit_code == 0, result.output
    values = json.loads(result.stdout)
    for key, truth in truths.items():
        assert abs(values[key] - truth) < 4 * values[f"{key}_error"] < 0.5 * truth
    return values


def test_fit_reads_a_series_and_a_spectrum(run):
    assert_reports(run("fit off.npy --rate 50kHz --band 500 3k --json"), f0=F0, q=10, sigma=SIGMA0)
    assert assert_reports(run("fit psd.csv --spectrum --json"), f0=F0, sigma=1)["unit"] == "nm"


@pytest.mark.parametrize(
    "line",
    ["run.h5", "run.csv --sigma0 50m --f0 1270 --q 10", "run.csv --reference off.npy --rate 50k"],
)
def test_analyze_finds_the_well(run, line):
    rice = 2 * F0 * np.exp(-1.125) / 1.8664
    assert_reports(run(f"analyze {line} --json"), theta=1, x1=1.5, barrier=1.125, switch_rate=rice)


def test_analyze_takes_another_calibration_or_none(run):
    assert_reports(run("analyze run.h5 --calibration doubled.json --json"), theta=0.25, x1=0.75)
    values = assert_reports(run("analyze run.csv --json"), x1=1.5 * SIGMA0)
    assert values["theta"] is values["theta_error"] is None


@pytest.mark.parametrize("line", ["analyze run.h5", "fit psd.csv --spectrum"])
def test_a_figure_is_overwritten_only_by_force(run, folder, line):
    figure = folder / "figure.png"
    figure.write_text("mine")
    assert "--force" in run(f"{line} --plot figure.png").stderr
    assert figure.read_text() == "mine"
    assert "±" in run(f"{line} --plot figure.png --force").stdout
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("line", ["analyze run.h5", "fit psd.csv --spectrum"])
def test_a_figure_that_cannot_be_saved_costs_no_number(run, monkeypatch, line):
    def full(*_arguments, **_options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", full)
    result = run(f"{line} --plot unsaved.png")
    assert result.exit_code == 1 and "±" in result.stdout and "disk is full" in result.stderr


def test_a_unit_stays_text_in_a_figure(run, folder):
    rows = np.column_stack([np.arange(20_000) / RATE, np.load(folder / "off.npy")[:20_000]])
    np.savetxt(folder / "odd.csv", rows, delimiter=",", header=r"t (s),x ($\frac{$)", comments="")
    assert run("analyze odd.csv --plot odd.png").exit_code == 0


@pytest.mark.filterwarnings("default")
def test_fit_says_that_an_export_had_its_feedback_on(run, folder):
    x = np.load(folder / "off.npy")
    recording(x, -0.3 * x).to_csv(folder / "damped.csv")
    assert "not that of the free oscillator" in run("fit damped.csv").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit noise.npy --rate 1k", "no resonance"),
        ("fit off.npy", "--rate"),
        ("fit absent.csv", "does not exist"),
        ("fit psd.csv --spectrum --rate 1k", "leave out --rate"),
        ("fit off.npy --rate 50k --plot figure.doc", "must end in"),
        ("fit run.h5", "in a double well"),
        ("fit off.npy --rate 50k --between 5 6", "start of --between must be"),
        ("analyze run.h5 --reference r.svg --plot ./r.svg --force", "this command's inputs"),
        ("analyze run.h5 --rate 1k", "leave out --rate"),
        ("analyze run.h5 --reference run.h5", "feedback off"),
        ("analyze off.npy --rate 50k --reference noise.npy", "in the reference: no resonance"),
    ],
)
def test_a_mistake_gives_one_message(run, line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_an_export_gives_the_theta_of_its_recording(run):
    known = f"--sigma0 {SIGMA0} --f0 {F0} --json"
    whole, export = (
        json.loads(run(f"analyze run.{kind} {known}").stdout) for kind in ("h5", "csv")
    )
    assert export["theta"] == pytest.approx(whole["theta"], rel=1e-3)
