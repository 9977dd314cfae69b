"""A full disk, a dead link, a file in use or an odd input loses no result."""

import dataclasses
import errno
import json
import os
from pathlib import Path

import h5py
import pytest

import doublewell as dw
from doublewell.importing import read_series
from doublewell.recording import RecordingWriter
from doublewell.recording.events import Event
from doublewell_sim.truth import true_calibration, use_true_parameters
from tests.host.link.rig import Wire, cut
from tests.host.protocols.results import full
from tests.host.recording.samples import block
from tests.sim.commands.calling import run
from tests.sim.tracking.rig import collected

URL = "sim://?clock=4e5&f0=400&seed=1"


@pytest.fixture
def saved(tmp_path):
    with dw.connect(URL) as twin:
        true_calibration(twin).save(path := tmp_path / "cal.json")
    return path


@pytest.mark.parametrize(("syncs", "source"), [(0, "a new record"), (12, "that part")])
def test_measure_prints_its_numbers_if_the_disk_fills(saved, monkeypatch, syncs, source):
    def fsync(_descriptor):
        if next(count, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    count, path = iter(range(syncs)), saved.with_name("run.h5")
    monkeypatch.setattr(os, "fsync", fsync)
    with collected():
        result = run(
            *("measure", "--x1", 1, "--calibration", saved, "--seconds", 1.6, "-o", path),
            *("--port", URL, "--json"),
        )
    found = json.loads(result.stdout)
    assert result.exit_code == 1 and f"The numbers are of {source}" in result.stderr
    assert abs(found["theta"] - 1) < 4 * found["theta_error"] < 0.6
    assert "write_failed" in found["warning_kinds"]


def test_track_saves_what_it_followed_when_the_link_dies(saved, monkeypatch):
    def wait(seconds):
        dw.Controller.wait(ctl, seconds)
        if len(ctl.tracking.history):
            wire.up = cut

    wire = Wire(URL)
    ctl = wire.connect()
    ctl.calibration = dw.Calibration.load(saved)
    ctl.double_well(1)
    ctl.wait = wait
    monkeypatch.setattr("doublewell.controller.connect", lambda *_, **__: ctl)
    result = run("track", "--calibration", saved, "-o", followed := saved.with_name("new.json"))
    assert result.exit_code == 1 and "stopped answering" in result.stderr
    assert dw.Calibration.load(followed).gain == ctl.tracking.history["gain"][-1]


def test_a_finished_file_is_kept_if_another_program_holds_the_old_one(tmp_path, monkeypatch):
    def held(_source, _target):
        raise PermissionError(errno.EACCES, "Access is denied")

    (path := tmp_path / "r.csv").write_text("old")
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: (held if b == path else replace)(a, b))
    with pytest.raises(dw.DoublewellError, match="may have it open") as refused:
        full().save(path, overwrite=True)
    [new] = set(tmp_path.iterdir()) - {path}
    assert str(new) in str(refused.value) and "-1.5," in new.read_text()
    assert path.read_text() == "old"


def test_a_reader_gives_hdf5_no_name_to_lock(tmp_path, monkeypatch):
    def without_locks(source, *arguments, **options):
        if isinstance(source, str | Path):
            raise OSError(errno.ENOLCK, "No locks available")
        return opened(source, *arguments, **options)

    opened = h5py.File
    monkeypatch.setattr(h5py, "File", without_locks)
    with RecordingWriter(path := tmp_path / "run.h5") as writer:
        writer.append(block(0, 40))
        assert len(dw.load(path)) == 40


def test_a_recordings_warning_is_in_its_table_which_still_reads(tmp_path):
    alarm = Event(0.0, "alarm", {"kind": "tripped", "cause": "the guard, at ±1 V"})
    dataclasses.replace(block(0, 40), events=(alarm,)).to_csv(path := tmp_path / "run.csv")
    assert path.read_text("utf-8").endswith("\n# warning tripped: the guard, at ±1 V\n")
    assert len(read_series(path, column=2).values) == 40


def test_a_control_code_in_a_heading_does_not_reach_the_terminal(tmp_path):
    (path := tmp_path / "p.csv").write_text("t,x1,\x1b]0;title\x07\n0,0,0\n1,1,1\n")
    with collected():
        result = run("run", path, "--preview")
    assert "title" in result.output and not {"\x1b", "\x07"} & set(result.output)


def test_odd_arguments_get_a_message():
    with dw.connect(f"{URL}&air=0.67") as ctl:
        known = use_true_parameters(ctl)
        with pytest.raises(dw.SettingError, match="progress must be a function or None"):
            ctl.record(0.01, progress=True)
        with pytest.raises(dw.SettingError, match="temperature can go down to"):
            ctl.set_damping(0.1, temperature=0)
        ctl.calibration = known.with_values({"gain": 1e5})
        with pytest.raises(dw.SettingError, match=r"a gain of 1e\+05"):
            ctl.double_well(1)
