"""What `measure`, `set` and `record` refuse, and what they save when something fails."""

import errno

import pytest

import doublewell as dw
from doublewell_sim.truth import true_calibration
from tests.sim.commands.calling import run

PORT = "sim://?clock=4e5&f0=400"


@pytest.fixture
def true_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DOUBLEWELL_PORT", PORT)
    with dw.connect() as ctl:
        true_calibration(ctl).save("c.json")
    (tmp_path / "u.csv").write_text("x (nm),U (J)\n-3,2e-20\n0,0\n3,2e-20\n")
    return tmp_path


@pytest.fixture
def no_calibrating(monkeypatch):
    monkeypatch.delattr(dw.Controller, "calibrate")


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("record --seconds 1 --calibration c.json -o c.json --force", "inputs"),
        ("measure --x1 1 --calibration c.json -o ./c.json --force", "inputs"),
        ("measure --potential u.csv -o u.csv --force", "inputs"),
        ("set --table u.csv --save u.csv --force", "inputs"),
        ("set --save s.csv", "cannot be saved as .csv"),
        ("measure --x1 1 -o run.mat", "cannot be saved as .mat"),
        ("measure --x1 1 --seconds 1e6", "give -o"),
        ("measure --x1 1 --seconds 1e8 -o run.h5", "on the disk"),
        ("measure --potential u.csv", "sensitivity"),
        ("measure --potential u.csv --calibration c.json", "sensitivity"),
    ],
)
def test_it_is_refused_before_any_work(line, says, true_parameters, no_calibrating):
    def files():
        return {path: path.read_bytes() for path in true_parameters.iterdir()}

    before, result = files(), run(*line.split())
    assert result.exit_code == 1 and says in result.stderr and files() == before


def test_the_numbers_survive_a_figure_that_cannot_be_saved(true_parameters, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    result = run(
        *["measure", "--x1", "1", "--seconds", "2", "--calibration", "c.json", "--plot", "p.png"]
    )
    assert result.exit_code == 1 and "disk is full" in result.stderr and "barrier" in result.stdout
