"""The sweep runner: order, caching, failures and interruptions."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from doublewell.support.errors import DoublewellError, SettingError
from doublewell_sim import sweep as module
from doublewell_sim.sweep import Job, sweep
from tests.sim.jobs import die, mixed, nothing, square


@pytest.fixture
def run(tmp_path):
    """Squares numbers in a sweep. Gives the results, and the numbers that were really worked on."""
    log = tmp_path / "log"

    def run(numbers, **options):
        log.write_text("")
        with ThreadPoolExecutor(1) as pool:
            jobs = [Job(square, x=x, log=str(log)) for x in numbers]
            results = sweep(jobs, tmp_path / "runs", executor=pool, **options)
        return [each["square"] for each in results], [int(x) for x in log.read_text().split()]

    return run


def test_results_come_in_order_and_no_job_runs_twice(run):
    assert run([3, 1, 3, 2]) == ([9, 1, 9, 4], [3, 1, 2])
    assert run(np.array([2, 5, 1])) == ([4, 25, 1], [5])
    assert run([]) == ([], [])


def test_another_emulator_runs_them_again(run, monkeypatch):
    run([1, 2])
    monkeypatch.setattr(module, "inputs_hash", lambda: "another")
    assert run([1, 2]) == ([1, 4], [1, 2])


@pytest.mark.parametrize("damage", [b"", b'{"format": "doublewell sw', b"[1]", b"\x80\x04K\x01."])
def test_a_damaged_result_is_made_again(run, tmp_path, damage):
    run([4])
    (saved,) = (tmp_path / "runs").iterdir()
    saved.write_bytes(damage)
    assert run([4]) == ([16], [4])
    assert run([4]) == ([16], [])


def test_a_fresh_result_is_what_the_saved_one_will_be(tmp_path):
    expected = {"theta": 1.5, "theta_error": 0.25, "pdf": [0.5, None], "count": 3}
    with ThreadPoolExecutor(1) as pool:
        for _ in range(2):
            assert sweep([Job(mixed)], tmp_path, executor=pool) == [expected]
    (saved,) = tmp_path.iterdir()
    assert json.loads(saved.read_bytes())["content"]["result"] == expected


def test_a_failure_names_its_job_and_loses_no_other(run):
    with pytest.raises(ArithmeticError, match=r"square\(x=-1,(?s:.*)2 of 3 results are kept"):
        run([1, -1, 2])
    assert run([1, 2]) == ([1, 4], [])


def test_it_resumes_after_an_interruption(run):
    def interrupt(stage, fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run([1, 2, 3, 4], progress=interrupt)
    squares, worked_on = run([1, 2, 3, 4])
    assert squares == [1, 4, 9, 16]
    assert len(worked_on) == 2


SCRIPT = """
import sys
from doublewell_sim.sweep import Job, sweep
from tests.sim.jobs import square
folder, log, gate = sys.argv[1:]
jobs = [Job(square, x=x, log=log, wait_for=gate if x > 1 else None) for x in range(6)]
try:
    print(sweep(jobs, folder, workers=1))
except KeyboardInterrupt as interrupt:
    print(*interrupt.__notes__)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_its_own_processes_end_with_it(tmp_path, how):
    folder, log, gate = (tmp_path / name for name in ("runs", "log", "gate"))
    command = [sys.executable, "-c", SCRIPT, folder, log, gate]
    options = {"cwd": Path(__file__).parents[2], "text": True, "start_new_session": True}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    ) as process:
        while len(list(folder.glob("[!.]*.json"))) < 2 and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.2)
        if how == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.kill()
        try:
            # The pipes close only when the worker has gone too.
            out, errors = process.communicate(timeout=60)
        finally:
            gate.touch()
    if how == "ctrl-c":
        assert "2 of 6 results are kept" in out
        assert not errors
    assert len(list(folder.glob("*.json"))) == 2


def test_a_worker_that_dies_is_reported(tmp_path):
    with pytest.raises(DoublewellError, match="a worker died"):
        sweep([Job(die)], tmp_path)


@pytest.mark.parametrize("value", [float("nan"), object(), {1, 2}])
def test_parameters_must_fit_in_json(value):
    with pytest.raises(SettingError, match="must be finite numbers, text, lists or dicts"):
        Job(square, x=value)


def test_misuse_is_refused(tmp_path):
    with pytest.raises(SettingError, match="at the top of a module"):
        Job(lambda: {})
    with pytest.raises(SettingError, match="workers must be from 1"):
        sweep([], tmp_path, workers=0)
    with pytest.raises(SettingError, match="is a file"):
        sweep([], __file__)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(SettingError, match="one or the other"):
            sweep([], tmp_path, executor=pool, workers=2)
        with pytest.raises(SettingError, match="must return a mapping"):
            sweep([Job(nothing)], tmp_path, executor=pool)
