"""What is on disk when the writer is killed, interrupted, stalled or out of room."""

import errno
import itertools
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from doublewell.recording import RecordingWriter, layout, load
from doublewell.recording.journal import JournaledFile
from doublewell.support.files import FileError
from tests.host.recording.samples import assert_same, block

RATE = 50_000
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and rlimits")

# It prints how many samples it has handed over, after each block.
WRITER = """
import resource, sys
from doublewell.recording import RecordingWriter
from tests.host.recording.samples import block

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
with RecordingWriter(sys.argv[1]) as writer:
    for start in range(0, 10**9, 2500):
        writer.append(block(start, start + 2500))
        print(start + 2500, flush=True)
"""


def start_writer(path, room=1 << 30):
    command = [sys.executable, "-c", WRITER, path, str(room)]
    root = Path(__file__).parents[3]
    return subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def assert_holds(path, at_least, *, flags=frozenset({"unfinished"}), rate=RATE):
    loaded = load(path)
    assert loaded.stop >= at_least
    assert_same(loaded, block(0, loaded.stop, flags=flags, rate=rate))


@posix_only
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.verify) for n in range(3, 60))]
)
def test_kill_9_costs_under_a_second(tmp_path, seed):
    with start_writer(tmp_path / "run.h5") as process:
        printed = b"".join(process.stdout.readline() for _ in range(40))
        time.sleep(np.random.default_rng(seed).uniform(0, 0.1))
        process.kill()
        printed += process.stdout.read()
    assert_holds(tmp_path / "run.h5", int(printed.split()[-1]) - RATE)


@posix_only
def test_ctrl_c_costs_nothing(tmp_path):
    with start_writer(tmp_path / "run.h5") as process:
        printed = b"".join(process.stdout.readline() for _ in range(40))
        process.send_signal(signal.SIGINT)
        printed += process.stdout.read()
    assert_holds(tmp_path / "run.h5", int(printed.split()[-1]), flags=frozenset())


@posix_only
def test_a_real_write_failure_is_explained_and_keeps_the_data(tmp_path):
    printed, errors = start_writer(tmp_path / "run.h5", room=6_000_000).communicate()
    last_line = errors.decode().splitlines()[-1]
    assert "FileError" in last_line and "the disk is full" in last_line
    with h5py.File(tmp_path / "run.h5") as file:
        assert f"keeps the first {len(file['x']) / RATE:g} s" in last_line
    assert_holds(tmp_path / "run.h5", max(int(printed.split()[-1]) - RATE, 2 * RATE))


def test_every_state_that_the_disk_passes_through_opens(tmp_path, monkeypatch):
    """Stop after each write and in the middle of each, while HDF5's indices grow and split."""
    monkeypatch.setattr(layout, "_CHUNK_ROWS", 4)
    path, put = tmp_path / "run.h5", JournaledFile._put
    states, appended = [], 0

    def observed(self, at, data):
        for part in (data[: len(data) // 2], data):
            put(self, at, part)
            if appended:
                states.append((path.read_bytes(), appended))

    monkeypatch.setattr(JournaledFile, "_put", observed)
    with RecordingWriter(path) as writer:
        for stop in (250, 270, 490):  # A node of the index holds 64 chunks.
            writer.append(block(appended, stop, rate=10))
            appended = stop
    assert len(states) > 50
    for content, at_least in states:
        path.write_bytes(content)
        assert_holds(path, at_least, flags=load(path).flags, rate=10)


@pytest.mark.parametrize("writes_left", [0, 1, 2, 5])
def test_a_full_disk_at_each_step_of_a_commit(tmp_path, monkeypatch, writes_left):
    put, writes = JournaledFile._put, iter(range(100))

    def failing(self, at, data):
        if next(writes) >= writes_left:
            put(self, at, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, at, data)

    with RecordingWriter(tmp_path / "run.h5") as writer:
        writer.append(block(0, RATE))
        monkeypatch.setattr(JournaledFile, "_put", failing)
        for start in (RATE, 2 * RATE):
            with pytest.raises(
                FileError, match=r"run.h5: the disk is full. It keeps the first 1 s"
            ):
                writer.append(block(start, start + RATE))
    assert_holds(tmp_path / "run.h5", RATE)

    with pytest.raises(FileError, match=r"other.h5: the disk is full. Nothing was changed"):
        block(0, 10).save(tmp_path / "other.h5")
    assert [file.name for file in tmp_path.iterdir()] == ["run.h5"]


def test_samples_reach_the_disk_when_the_stream_stalls(tmp_path):
    with RecordingWriter(tmp_path / "run.h5") as writer:
        writer.append(block(0, 10))
        writer.append(block(10, 20))
        deadline = time.monotonic() + 30
        while len(load(writer.path)) < 20 and time.monotonic() < deadline:
            time.sleep(0.1)
        assert_holds(writer.path, 20)


@pytest.mark.parametrize("good_writes", [0, 1, 30])
def test_a_full_disk_never_costs_the_file_that_was_to_be_replaced(
    tmp_path, monkeypatch, good_writes
):
    block(0, 10).save(path := tmp_path / "run.h5")
    put, writes = JournaledFile._put, itertools.count()

    def failing(self, at, data):
        if next(writes) >= good_writes and at >= self._committed:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, at, data)

    monkeypatch.setattr(JournaledFile, "_put", failing)
    with pytest.raises(FileError, match=r"run.h5: the disk is full") as refusal:
        with RecordingWriter(path, overwrite=True) as writer:
            for start in range(0, 30 * RATE, RATE):
                writer.append(block(start, start + RATE))
    assert_same(load(path), block(0, 10))
    beside = set(tmp_path.iterdir()) - {path}
    assert len(beside) == (good_writes == 30)
    for other in beside:
        assert other.name in str(refusal.value)
        assert_holds(other, RATE)


def test_a_replacement_takes_the_name_when_it_is_finished(tmp_path):
    block(0, 10).save(path := tmp_path / "run.h5")
    with RecordingWriter(path, overwrite=True) as writer:
        writer.append(block(0, RATE))
        assert len(load(path)) == 10
    assert_same(load(path), block(0, RATE))
    assert list(tmp_path.iterdir()) == [path]
