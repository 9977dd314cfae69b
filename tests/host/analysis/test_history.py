"""Long recordings: in blocks, in parts, and with what happened while they were made."""

import json
import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from doublewell.analysis import analyze, analyze_file, pipeline, samples
from doublewell.cli.main import cli
from doublewell.recording import recording as recordings
from doublewell.recording import stored
from doublewell.recording.events import Event
from doublewell.support.errors import DataError, DoublewellWarning
from tests.host.analysis.checks import assert_agrees
from tests.host.analysis.langevin import free
from tests.host.analysis.records import RATE, SIGMA0, calibration, recording, streamed


@pytest.fixture(scope="module")
def record(well):
    return streamed(np.random.default_rng(41), well, slice(30))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.h5"


@pytest.mark.parametrize("table", [False, True])
def test_blocks_give_what_the_whole_does(record, path, monkeypatch, table):
    record = replace(record, settings={**record.settings, "table": table})
    record.save(path)
    whole = analyze(record)
    monkeypatch.setattr(stored, "BLOCK_SAMPLES", 2500)
    monkeypatch.setattr(samples, "_EXCERPT_SAMPLES", 100 * recordings.BLOCK_SAMPLES)
    found = analyze_file(path)
    assert (found.theta, found.theta.error) == pytest.approx((whole.theta, whole.theta.error))
    assert found.position.kurtosis == pytest.approx(whole.position.kurtosis)
    # Only the places of the histogram's bins differ.
    assert found.barrier == pytest.approx(whole.barrier, abs=0.2 * whole.barrier.error)
    if not table:
        assert found.switching.count == whole.switching.count
        np.testing.assert_allclose(found.switching.left_dwells, whole.switching.left_dwells)
    assert found.switch_rate == pytest.approx(whole.switch_rate, rel=0.003)


def test_no_more_than_a_few_blocks_are_held(record, path, monkeypatch):
    size = 1_000_000
    x, output = (np.resize(values, size) for values in (record.x, record.output))
    recording(x, output, calibration=record.calibration, **record.settings).save(path)
    monkeypatch.setattr(stored, "BLOCK_SAMPLES", 1 << 14)
    monkeypatch.setattr(samples, "_EXCERPT_SAMPLES", 2 * recordings.BLOCK_SAMPLES)
    peaks = []
    for seconds in (5, 20):
        tracemalloc.start()
        assert analyze_file(path, between=(0, seconds)).seconds > 0.99 * seconds
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.2 * x.nbytes


def test_a_change_of_wells_is_a_warning_with_the_part_to_take(path):
    x = SIGMA0 * free(np.random.default_rng(42), 150_000, RATE)
    x[50_000:] += 3 * SIGMA0
    change = Event(1.002, "settings", {"output_offset": 0.19, "guard": 0.5})
    replace(recording(x, calibration=calibration()), events=(change,)).save(path)
    with pytest.warns(DoublewellWarning, match=r"changed at 1.002 s \(output_offset\)") as told:
        analyze_file(path)
    advice = re.search(r"--between \S+ \S+", str(told[0].message))[0]
    result = CliRunner().invoke(cli, ["analyze", str(path), "--json", *advice.split()])
    values = json.loads(result.stdout)
    assert values["seconds"] == pytest.approx(2, abs=0.02) and "Warning" not in result.stderr
    part = analyze_file(path, between=tuple(map(float, advice.split()[1:])))
    assert_agrees(part.position.mean, 3, error_below=0.01)


def test_alarms_are_warnings_and_retunings_are_not(record):
    calm = (Event(0.1, "retuning", {"input_offset": 1e-3}), Event(0.2, "settings", {"guard": 0.4}))
    assert analyze(replace(record, events=calm)).notes == analyze(record).notes
    alarms = tuple(Event(t, "alarm", {"cause": "the gain has moved"}) for t in (0.5, 0.6))
    with pytest.warns(DoublewellWarning, match="at 0.5 s: the gain has moved") as told:
        assert "gain has moved" in str(analyze(replace(record, events=alarms)))
    assert len(told) == 1
    with pytest.warns(DoublewellWarning, match=r"\(something new\)"):
        analyze(replace(record, events=(Event(0.5, "something new", {}),)))


def test_a_zeroed_chunk_is_never_analysed_in_silence(record, path):
    record.save(path)
    with h5py.File(path, "r+") as file:
        file["x"][1 << 14 : 2 << 14] = 0
    with pytest.raises(DataError, match="fails its checksum"):
        analyze_file(path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 1
    with pytest.warns(DoublewellWarning, match="x is exactly zero .* near 0.32"):
        analyze_file(path)


def test_running_out_of_memory_is_one_message(record, path, monkeypatch):
    record.save(path)
    monkeypatch.setattr(pipeline, "Passes", lambda *_: np.empty(1 << 59))
    result = CliRunner().invoke(cli, ["analyze", str(path)], catch_exceptions=False)
    assert result.exit_code == 1 and "not enough memory" in result.stderr
