"""Many runs of the emulator: jobs in, results out, on every core, resumed after an interruption."""

import hashlib
import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from doublewell.support.errors import DataError, DoublewellError, SettingError
from doublewell.support.estimate import json_form
from doublewell.support.files import PathLike, load_document, save_document, write_failure
from doublewell.support.progress import Progress, silent
from doublewell.support.units import checked

from .emulator.build import inputs_hash, library

__all__ = ["Job", "sweep"]

Result = dict[str, Any]

_KIND, _VERSION = "sweep result", 1


class Job:
    """A call to make: a function at the top of a module, and keyword arguments that fit in JSON.

    The function returns a mapping, and must give the same one each time: pass it a seed.
    """

    def __init__(self, function: Callable[..., Mapping[str, Any]], /, **parameters: Any) -> None:
        name = getattr(function, "__qualname__", "<no name>")
        if "<" in name:
            raise SettingError(f"a job needs a function at the top of a module, not {function!r}")
        self.function, self.name = function, f"{function.__module__}.{name}"
        try:
            text = json.dumps(parameters, allow_nan=False, default=lambda array: array.tolist())
        except (AttributeError, TypeError, ValueError):
            raise SettingError(
                f"a job's parameters must be finite numbers, text, lists or dicts: {parameters}"
            ) from None
        self.parameters: dict[str, Any] = json.loads(text)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{self.name}({arguments})"


def sweep(
    jobs: Iterable[Job],
    folder: PathLike,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> list[Result]:
    """Each job's result, in order. It is saved in `folder` as it arrives, and never run again.

    Results come back as JSON has them: arrays are lists, NaN is None, and an `Estimate` gains a
    key that ends in `_error`. A saved one serves for the same function, parameters, emulator build
    and release; if you edit the function, empty the folder. A job that fails does not stop the
    others, and its error is raised at the end.

    Jobs run on `executor`, or else in `workers` new processes (one for each core by default), for
    which a script needs its `if __name__ == "__main__":`.
    """
    if workers is not None:
        checked("workers", workers, 1, 4096)
        if executor is not None:
            raise SettingError("an executor has its own workers: give one or the other")
    store = make_folder(folder)
    release = metadata.version("doublewell")
    placed = [(store / f"{_digest(_identity(job, release))}.json", job) for job in jobs]
    distinct = dict(placed)
    results = {path: saved for path in distinct if (saved := _load(path)) is not None}
    waiting = {path: job for path, job in distinct.items() if path not in results}
    if not waiting:
        return [results[path] for path, _ in placed]

    failures = []
    futures: dict[Future[Result], Path] = {}
    with ExitStack() as stack:
        if executor is None:
            library(progress)
            executor = stack.enter_context(_processes(min(int(workers or _cores()), len(waiting))))
        else:
            stack.callback(lambda: [future.cancel() for future in futures if not future.done()])
        stage = f"Running {len(waiting)} of {len(distinct)} jobs"
        try:
            progress(stage, 0.0)
            for path, job in waiting.items():
                futures[executor.submit(_call, job, release)] = path
            for finished, future in enumerate(as_completed(futures), 1):
                path = futures[future]
                try:
                    results[path] = future.result()
                except BrokenExecutor as error:
                    raise DoublewellError("a worker died: was it short of memory?") from error
                except Exception as error:
                    error.add_note(f"The job was {waiting[path]}.")
                    failures.append(error)
                else:
                    content = _identity(waiting[path], release) | {"result": results[path]}
                    save_document(path, _KIND, _VERSION, content, overwrite=True)
                progress(stage, finished / len(waiting))
            if failures:
                raise failures[0]
        except BaseException as error:
            error.add_note(
                f"{len(results)} of {len(distinct)} results are kept in {store}: "
                "run it again to resume."
            )
            raise
    return [results[path] for path, _ in placed]


def make_folder(folder: PathLike) -> Path:
    path = Path(folder).expanduser()
    if path.exists() and not path.is_dir():
        raise SettingError(f"{path} is a file: give the name of a folder")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(path, error) from error
    return path


def _identity(job: Job, release: str) -> dict[str, Any]:
    return {
        "function": job.name,
        "parameters": job.parameters,
        "emulator": inputs_hash(),
        "release": release,
    }


def _digest(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


def _load(path: Path) -> Result | None:
    """None if it is missing or damaged: either way the job can be run again."""
    try:
        result = load_document(path, _KIND, _VERSION)[1].get("result")
    except DataError:
        return None
    return result if isinstance(result, dict) else None


def _call(job: Job, release: str) -> Result:
    if (own := metadata.version("doublewell")) != release:
        raise DoublewellError(f"a worker has doublewell {own}, and this is {release}")
    result = job.function(**job.parameters)
    if not isinstance(result, Mapping):
        raise SettingError(f"a job must return a mapping, not {type(result).__name__}")
    return dict(json.loads(json.dumps(json_form(result))))


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # A fork would copy the progress display's thread and its locks.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """End at once and in silence on Ctrl-C, or when the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
