"""`doublewell reproduce`, from the command line to its files."""

import json
import math
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from PIL import Image

from doublewell.cli.main import cli
from doublewell.support import extras
from doublewell.support.cluster import dask_executor
from doublewell.support.errors import DoublewellError
from doublewell.support.estimate import Estimate
from doublewell_sim.reproduce import FIGURES, making, reproduce, runs
from doublewell_sim.sweep import Job, sweep
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, FLOOR, SIGMA0, Q, widened


def command(*arguments):
    return CliRunner().invoke(cli, ["reproduce", *map(str, arguments)])


def saved_runs(path):
    return json.loads(path.read_bytes())["content"]["runs"]


def measured(run, name):
    return Estimate(run[name], run[f"{name}_error"])


@pytest.fixture(scope="module")
def lockup(tmp_path_factory):
    """The cheapest figure, made as a user would make it: its folder, and what was printed."""
    out = tmp_path_factory.mktemp("reproduce") / "new" / "folder"
    result = command("--quick", "--only", "lockup", "--out", out, "--json")
    assert result.exit_code == 0, result.output
    return out, result


def test_it_saves_a_figure_with_its_numbers(lockup):
    out, result = lockup
    printed = json.loads(result.stdout)
    assert printed["simulated"] and printed["quick"]
    assert printed["figures"]["lockup"]["figure"] == str(out / "lockup.png")
    assert "Running 2 of 2 jobs" in result.stderr
    assert sorted(path.name for path in out.iterdir()) == ["lockup.json", "lockup.png", "runs"]
    with Image.open(out / "lockup.png") as image:
        assert image.width == 1400
    locked, free = saved_runs(out / "lockup.json")
    assert locked["switch_rate"] == printed["figures"]["lockup"]["runs"][0]["switch_rate"]
    assert locked["switch_rate"] < 1 / locked["lockup"] < free["switch_rate"]


def test_it_overwrites_only_when_forced_and_then_runs_nothing_again(lockup):
    out, _ = lockup
    before = (out / "lockup.json").read_bytes()
    refused = command("--only", "lockup", "--out", out)
    assert refused.exit_code == 1
    assert "already exists" in refused.stderr and "--force" in refused.stderr
    assert len(list((out / "runs").iterdir())) == 2
    forced = command("--quick", "--only", "lockup", "--out", out, "--force")
    assert forced.exit_code == 0
    assert "Running" not in forced.stderr and "Simulated" in forced.stdout
    assert (out / "lockup.json").read_bytes() == before


def test_a_dask_cluster_gives_the_same_numbers(lockup, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        address = cluster.scheduler_address
        result = command("--quick", "--only", "lockup", "--out", tmp_path, "--scheduler", address)
        ran_there = cluster.scheduler.n_tasks
    assert result.exit_code == 0, result.output
    assert ran_there == 2
    assert (tmp_path / "lockup.json").read_bytes() == (lockup[0] / "lockup.json").read_bytes()


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(DoublewellError, match=f"cannot reach a Dask scheduler at '{address}'"):
            with dask_executor(address, timeout=0.3):
                pass


def test_a_missing_extra_gives_its_install_command(monkeypatch, tmp_path):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    result = command("--scheduler", "inproc://unused", "--out", tmp_path)
    assert result.exit_code == 1
    assert 'pip install ".[cluster]"' in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "figure-9"], "there is no figure 'figure-9'; there are spectrum, wells,"),
        (["--workers", "0"], "0 is not in the range"),
        (["--workers", "2", "--scheduler", "inproc://unused"], "not both"),
        (["--scheduler", ""], "needs an address"),
        (["--scheduler", "nonsense://"], "cannot reach a Dask scheduler"),
        (["--out", __file__], "is a file"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(arguments, message, tmp_path):
    result = command("--out", tmp_path / "out", *arguments)
    assert isinstance(result.exception, SystemExit)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_help_names_every_figure():
    assert ", ".join(FIGURES) in " ".join(command("--help").stdout.split())


def test_every_figure_is_drawn_even_if_a_record_never_saw_the_second_well(monkeypatch, tmp_path):
    def one_of_each_kind(jobs, folder, **options):
        brief = {
            runs.free_spectrum: {"clock": 2e6},
            runs.switching_trace: {"clock": 2e6, "x1": 1, "lockup": 2e-4, "trace_seconds": 1e-3},
            runs.double_well: {"x1": 5, "trace_seconds": 0.01},
        }
        stand_ins = [
            Job(job.function, bench="air", seed=0, seconds=0.1, **brief[job.function])
            for job in jobs
        ]
        return sweep(stand_ins, folder, **options)

    monkeypatch.setattr(making, "sweep", one_of_each_kind)
    with ThreadPoolExecutor(1) as pool:
        drawn = reproduce(tmp_path, executor=pool)
    assert tuple(each.name for each in drawn) == FIGURES
    assert all(each.figure.exists() and saved_runs(each.numbers) == each.runs for each in drawn)
    assert [run["barrier"] for run in saved_runs(tmp_path / "wells.json")] == [None, None]


@pytest.mark.verify
def test_the_quick_figures_of_the_ideal_bench_agree_with_theory(tmp_path):
    found = {each.name: each.runs for each in reproduce(tmp_path, quick=True, bench="ideal")}
    (free,) = found["spectrum"]
    for name, truth in (("f0", F0), ("q", Q), ("sigma0_volts", SIGMA0), ("floor", FLOOR)):
        assert_agrees(measured(free, name), truth, error_below=0.07 * truth)
    for run, barrier in zip(found["wells"], (0.5, 5), strict=True):
        assert_agrees(measured(run, "barrier"), barrier, error_below=0.07 * barrier)
        assert_agrees(measured(run, "theta"), 1, error_below=0.04)
    for run in found["tuning-x1"][1:-2]:
        assert_agrees(measured(run, "fitted_x1"), run["x1"], error_below=0.07)
    for run in found["tuning-x0"]:
        assert_agrees(measured(run, "energy_step"), 2 * run["x0"] * run["x1"], error_below=0.6)
    for run in found["rate"][:5]:
        x1 = run["x1"]
        rice = 2 * F0 * math.exp(-(x1**2) / 2) / (1 + math.erf(x1 / math.sqrt(2)))
        assert_agrees(measured(run, "switch_rate"), rice, error_below=0.25 * rice)
    for run in found["velocities"][1:]:
        theta = widened(measured(run, "true_theta"), 0.05 * (run["theory_theta"] - 1))
        assert_agrees(theta, run["theory_theta"], error_below=0.05 * run["theory_theta"])
    # The paper's equation is itself good to about 0.015, at this hysteresis or less.
    for run in found["theta-map"]:
        if run["hysteresis"] <= 0.15:
            theta = widened(measured(run, "true_theta"), 0.015)
            assert_agrees(theta, run["theory_theta"], error_below=0.04)
