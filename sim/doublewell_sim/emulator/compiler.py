"""Compiles C++ into libraries, once each, in the user's cache."""

import contextlib
import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock

from doublewell.support.errors import DeviceError
from doublewell.support.progress import Progress

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_STAGE = "Compiling the emulator (first use only)"
_TRY_LOADING = "import ctypes, sys; ctypes.CDLL(sys.argv[1])"


def cache_folder() -> Path:
    return Path(os.environ.get("DOUBLEWELL_CACHE") or platformdirs.user_cache_dir("doublewell"))


def digest(sources: Iterable[Path], *texts: str) -> str:
    """Tells one build from another, wherever its sources lie."""
    whole = hashlib.sha256(" ".join([sys.platform, platform.machine(), *texts]).encode())
    for source in sorted(sources, key=lambda path: path.parts[-2:]):
        whole.update(source.name.encode() + source.read_bytes())
    return whole.hexdigest()[:16]


def cached_library(name: str, build: Callable[[Path], Path], progress: Progress) -> Path:
    """`cached`, with a report of progress while it builds."""
    target = cache_folder() / f"{name}{LIBRARY_SUFFIX}"
    if not target.exists():
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(cached, target.name, build)
            progress(_STAGE, None)
            while wait([job], timeout=0.5).not_done:
                progress(_STAGE, None)
            job.result()
    return target


def cached(name: str, build: Callable[[Path], Path]) -> Path:
    """The file that `build` makes in an empty folder. Of two that need it, one waits."""
    target = cache_folder() / name
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_suffix(".lock")):
            if not target.exists():
                with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                    build(Path(folder).resolve()).replace(target)
    except DeviceError:
        raise
    except OSError as error:
        raise DeviceError(
            f"cannot build the emulator in {target.parent}: {error}. "
            "Set DOUBLEWELL_CACHE to a folder that you can write to."
        ) from error
    return target


def load(find: Callable[[], Path], functions: Mapping[str, tuple[Any, ...]]) -> ctypes.CDLL:
    """The library that `find` builds, with each function's result type and then its arguments'.

    One that was damaged in the cache, or came from another system, is removed and built again.
    """
    for last_try in (False, True):
        path = find()
        try:
            library = ctypes.CDLL(str(path))
            break
        except OSError as error:
            with contextlib.suppress(OSError):
                path.unlink()
            if last_try:
                raise DeviceError(f"cannot load the emulator from {path}: {error}") from error
    for name, (result, *arguments) in functions.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def compilers() -> list[list[str]]:
    """In the order to try them. The system's is quicker, but may be too old or only a stub.

    On Windows it is never tried: what MinGW builds needs libraries that Python does not look for.
    """
    system = sys.platform != "win32" and shutil.which("c++")
    zig = [sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline"]
    posix = [] if sys.platform == "win32" else ["-fPIC", "-pthread", "-fvisibility=hidden"]
    return [[*each, "-std=c++17", "-w", *posix] for each in ([[system], zig] if system else [zig])]


def compile_library(folder: Path, arguments: Callable[[list[str]], list[str]]) -> Path:
    """By the first compiler whose result loads. `arguments` is given the compiler's command."""
    built = folder / f"library{LIBRARY_SUFFIX}"
    *first, last = compilers()

    def attempt(compiler: list[str]) -> Path:
        run([*compiler, "-shared", *arguments(compiler), "-o", built.name], folder)
        # In another process, since Windows cannot move a library that is loaded.
        run([sys.executable, "-I", "-c", _TRY_LOADING, str(built)], folder)
        return built

    for compiler in first:
        with contextlib.suppress(DeviceError):
            return attempt(compiler)
    return attempt(last)


def run(command: list[str], folder: Path, **environment: str) -> str:
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise DeviceError(f"cannot build the emulator: {command[0]} said\n{done.stderr[-2000:]}")
    return done.stdout
