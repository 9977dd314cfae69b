"""The emulator's cache."""

import ctypes
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import doublewell as dw
from doublewell.support.progress import silent
from doublewell_sim.emulator import build, compiler


def test_of_several_that_need_the_emulator_at_once_one_builds_it(tmp_path, monkeypatch):
    builds, stages, start = [], [], threading.Barrier(3)

    def slow_build(_converters, _contents, folder):
        builds.append(folder)
        with (folder / "library").open("wb", buffering=0) as file:
            file.write(b"first half, ")
            time.sleep(0.3)
            file.write(b"second half")
        return folder / "library"

    def use(_):
        start.wait()
        return build.library(lambda stage, _: stages.append(stage)).read_bytes()

    monkeypatch.setenv("DOUBLEWELL_CACHE", str(tmp_path))
    monkeypatch.setattr(build, "_build", slow_build)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(use, range(3))) == [b"first half, second half"] * 3
    assert len(builds) == 1
    assert "Compiling" in stages[0]


def test_a_failed_build_says_why_and_leaves_no_library(tmp_path, monkeypatch):
    monkeypatch.setenv("DOUBLEWELL_CACHE", str(tmp_path))
    monkeypatch.setattr(
        build, "_build", lambda _, __, folder: build.run([str(folder / "cc")], folder)
    )
    with pytest.raises(dw.DeviceError, match="cannot build the emulator"):
        build.library(silent)
    assert [path for path in tmp_path.iterdir() if path.suffix != ".lock"] == []


@pytest.mark.parametrize("edited", ["observer.py", "registers.py", "shim.cpp"])
def test_an_edit_to_any_source_is_another_build(edited, monkeypatch):
    before, read = build.inputs_hash.__wrapped__(), build.Path.read_bytes
    monkeypatch.setattr(build.Path, "read_bytes", lambda p: read(p) + b" " * (p.name == edited))
    assert build.inputs_hash.__wrapped__() != before


ANSWER = {"answer": (ctypes.c_int,)}


def find_library_of(source):
    def compiled(folder):
        (folder / "answer.cpp").write_text(source)
        return compiler.compile_library(folder, lambda _: ["-fvisibility=default", "answer.cpp"])

    return lambda: compiler.cached_library("answer", compiled, silent)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DOUBLEWELL_CACHE", str(tmp_path))
    first = compiler.compilers()[:1]
    monkeypatch.setattr(compiler, "compilers", lambda: first)
    return tmp_path


def test_a_library_that_does_not_load_never_enters_the_cache(empty_cache):
    find = find_library_of('extern int absent; extern "C" int answer() { return absent; }')
    with pytest.raises(dw.DeviceError, match="absent"):
        compiler.load(find, ANSWER)
    assert [path for path in empty_cache.iterdir() if path.suffix != ".lock"] == []


def test_a_library_that_was_damaged_in_the_cache_is_built_again(empty_cache):
    (empty_cache / f"answer{compiler.LIBRARY_SUFFIX}").write_bytes(b"not a library")
    find = find_library_of('extern "C" int answer() { return 42; }')
    assert compiler.load(find, ANSWER).answer() == 42


@pytest.mark.parametrize(("system", "count"), [("win32", 1), ("linux", 2)])
def test_windows_compiles_with_zig_alone(system, count, monkeypatch):
    monkeypatch.setattr(compiler.shutil, "which", lambda _: "c++")
    monkeypatch.setattr(compiler.sys, "platform", system)
    commands = compiler.compilers()
    assert len(commands) == count
    assert "ziglang" in commands[-1]
