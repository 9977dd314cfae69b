"""Users' files: written whole or not at all, never overwritten unasked, refused with a cause."""

import errno
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import DataError, DoublewellError, SettingError

__all__ = ["ExistingFileError", "FileError", "MissingFileError"]

PathLike = str | os.PathLike[str]

MAX_DOCUMENT_BYTES = 16 << 20

_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk is full (your quota is used up)",
    errno.EFBIG: "the disk is full, or allows no larger file",
}

_SPELLINGS = {".hdf5": ".h5", ".hdf": ".h5", ".nc4": ".nc"}
_FORMATS = frozenset(
    {".csv", ".tsv", ".json", ".yaml", ".yml", ".toml", ".xml", ".html", ".md"}
    | {".h5", ".nc", ".mat", ".npy", ".npz", ".pkl", ".pickle", ".parquet", ".feather", ".zarr"}
    | {".xls", ".xlsx", ".ods", ".tdms", ".lvm", ".wav", ".fits", ".db", ".sqlite"}
    | {".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".gif", ".tif", ".tiff"}
    | {".gz", ".bz2", ".xz", ".zip", ".tar", ".zst"}
)
"""Extensions that promise a format, unlike .txt or .dat."""


class FileError(DoublewellError, OSError):
    """A file could not be written."""

    kept: Path | None = None
    """The file that holds what was written, if any does."""


class ExistingFileError(FileError, FileExistsError):
    """The file exists, and overwriting it was not asked for."""


class MissingFileError(DataError, FileNotFoundError):
    """The file to be read does not exist."""


def write_failure(path: Path, error: OSError, outcome: str = "Nothing was changed") -> FileError:
    """The system's `error` in plain words, with its `errno` kept."""
    cause = _NO_ROOM.get(error.errno or 0) or (error.strerror or str(error)).lower()
    failure = FileError(f"cannot write {path}: {cause}. {outcome}.")
    failure.errno = error.errno
    return failure


def check_new(path: PathLike, *, overwrite: bool = False) -> Path:
    """Raise now if `create` would refuse `path`, so that no long work is done in vain."""
    target = Path(path).expanduser()
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise FileError(f"{target} is a folder: give the name of a file")
        if target.exists() and not target.is_file():
            raise FileError(f"{target} is a device or a pipe: give the name of a file")
        if os.path.lexists(target) and not overwrite:
            raise _exists(target)
        folder = target.resolve().parent
        if not folder.is_dir():
            raise FileError(f"cannot write {target}: the folder {folder} does not exist")
        for needed in (folder, target):
            if needed.exists() and not os.access(needed, os.W_OK):
                raise FileError(f"cannot write {target}: {needed} is read-only")
    except FileError:
        raise
    except OSError as error:
        raise write_failure(target, error) from error
    return target


def check_outputs(
    *outputs: PathLike | None, inputs: Iterable[PathLike | None] = (), overwrite: bool = False
) -> None:
    """`check_new` for all of a command's outputs, none of which may be an input or another one."""
    taken = [(path, "one of this command's inputs") for path in inputs if path is not None]
    for output in outputs:
        if output is None:
            continue
        for other, role in taken:
            if _same_file(output, other):
                alias = "" if os.fspath(other) == os.fspath(output) else f" ({other})"
                raise SettingError(f"{output} is {role}{alias}: choose another name")
        check_new(output, overwrite=overwrite)
        taken.append((output, "another of this command's outputs"))


def check_format(path: PathLike, *formats: str) -> str:
    """Which of `formats`, such as ".csv", to write: the first, unless the extension names one."""
    suffix = Path(path).suffix.lower()
    named = _SPELLINGS.get(suffix, suffix)
    if named in formats:
        return named
    if named in _FORMATS:
        choice = " or ".join(filter(None, [", ".join(formats[:-1]), formats[-1]]))
        raise SettingError(f"{path}: this cannot be saved as {suffix}. End the name in {choice}")
    return formats[0]


@contextmanager
def create(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Give an empty temporary file that becomes `path`, in one step, if the block succeeds.

    It has the suffix of `path`, for writers that choose their format by it.
    """
    target = check_new(path, overwrite=overwrite)
    destination = target.resolve()  # A symbolic link stays one.
    draft = destination.with_name(f".unfinished-{secrets.token_hex(6)}{target.suffix[:16]}")
    try:
        with _explained(target):
            draft.touch(exist_ok=False)
        try:
            yield draft
        except OSError as error:
            # The block may fail for reasons that have nothing to do with this file.
            if error.errno in _NO_ROOM:
                raise write_failure(target, error) from error
            raise
        with _explained(target):
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            try:
                publish(draft, destination, overwrite=overwrite)
            except PermissionError as error:  # On Windows, a file that Excel has open.
                kept = draft.rename(beside(destination, "new"))
                outcome = f"Another program may have it open. The new file is {kept}"
                raise write_failure(target, error, outcome) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def beside(path: Path, label: str) -> Path:
    """A new name in the same folder, by which a user will find it."""
    return path.with_stem(f"{path.stem[:50]}.{label}-{secrets.token_hex(3)}")


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Refuse a second program that would write `target`. The lock ends with this one, always."""
    from filelock import FileLock, Timeout

    real = target.resolve()
    marker = real.with_name(f".{real.name[:200]}.lock")
    lock = FileLock(marker, blocking=False, thread_local=False)
    with _explained(target):
        try:
            with suppress(NotImplementedError):  # A share with no locks.
                lock.acquire()
        except Timeout:
            raise FileError(
                f"{target} is being written by another run: wait for that to end, or choose "
                "another name"
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release.
            marker.unlink()
        lock.release()


def check_readable(path: PathLike) -> Path:
    """`path`, or a `DataError` unless it is an ordinary file that can be read and is not empty."""
    source = Path(path).expanduser()
    try:
        if source.is_dir():
            raise DataError(f"{source} is a folder: give the name of a file")
        if not source.exists():
            raise MissingFileError(f"{source} does not exist")
        if not source.is_file():
            raise DataError(f"{source} is a device or a pipe: save its data to a file first")
        with source.open("rb") as file:
            if not file.read(1):
                raise DataError(f"{source} is empty")
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"cannot read {source}: {error.strerror}") from error
    return source


def check_version(source: Path, kind: str, version: object, newest_version: int) -> int:
    """`version`, or a `DataError` unless this release reads it."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError(f"{source} is damaged: its format version is {version!r:.40}")
    if version > newest_version:
        raise DataError(
            f"{source} was saved by a newer doublewell ({kind} format version {version}; this "
            f"one reads up to {newest_version}): upgrade doublewell to open it"
        )
    return version


def save_document(
    path: PathLike, kind: str, version: int, content: Mapping[str, Any], *, overwrite: bool = False
) -> None:
    """Save `content` as JSON, labelled with its `kind` and format `version`."""
    check_format(path, ".json")
    document = {"format": f"doublewell {kind}", "version": version, "content": dict(content)}
    try:
        data = json.dumps(document, indent=2, allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        raise DataError(f"cannot save the {kind} to {path}: {error}") from error
    if len(data) >= MAX_DOCUMENT_BYTES:
        raise DataError(f"cannot save the {kind} to {path}: over {MAX_DOCUMENT_BYTES >> 20} MiB")
    with create(path, overwrite=overwrite) as draft:
        draft.write_bytes(data + b"\n")


def load_document(path: PathLike, kind: str, newest_version: int) -> tuple[int, dict[str, Any]]:
    """The format version and the content of a file that `save_document` wrote."""
    source = check_readable(path)
    foreign = f"{source} is not a doublewell {kind} file"
    with source.open("rb") as file:
        data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise DataError(f"{foreign}: it is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise DataError(f"{source} is cut off or damaged: {error}") from error
        raise DataError(f"{foreign}: it is not JSON") from error
    label = document.get("format") if isinstance(document, dict) else None
    if label != f"doublewell {kind}":
        ours = isinstance(label, str) and label.startswith("doublewell ")
        raise DataError(f"{foreign}: it is a {label:.40} file" if ours else foreign)
    version = check_version(source, kind, document.get("version"), newest_version)
    if not isinstance(document.get("content"), dict):
        raise DataError(f"{source} is damaged: it has no content")
    return version, document["content"]


def _same_file(first: PathLike, second: PathLike) -> bool:
    one, other = (Path(os.path.realpath(Path(path).expanduser())) for path in (first, second))
    try:
        return one.samefile(other)
    except OSError:
        # Of files that are yet to be made, only the names are known, and many disks ignore case.
        return not (one.exists() or other.exists()) and str(one).lower() == str(other).lower()


def _exists(target: Path) -> ExistingFileError:
    return ExistingFileError(
        f"{target} already exists: choose another name, or replace it with overwrite=True "
        "(--force on the command line)"
    )


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise write_failure(target, error) from error


def publish(draft: Path, destination: Path, *, overwrite: bool) -> None:
    """Give a finished file its name, in one step."""
    if overwrite:
        with suppress(OSError):
            shutil.copymode(destination, draft)
        draft.replace(destination)
    else:
        try:
            # Unlike a rename, a link fails if the name was taken in the meantime.
            destination.hardlink_to(draft)
        except OSError:  # FAT and some network shares have no links.
            if os.path.lexists(destination):
                raise FileExistsError from None
            draft.rename(destination)
    with suppress(OSError):  # Windows cannot open a folder.
        folder = os.open(destination.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
