"""A build directory: the tools' input files, and a note of what they describe."""

import json
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from doublewell.support.errors import DataError, SettingError

from ..shell.board import Board, Variant
from . import vivado

__all__ = ["MANIFEST", "Project", "open_project", "prepare", "write_project"]

MANIFEST = "doublewell.json"
_MANIFEST_VERSION = 1
_BITSTREAM = "top.bit"
_PRODUCTS = (_BITSTREAM, "top.bit.bin", "top.bin", "top.svf")


@dataclass(frozen=True, kw_only=True)
class Project:
    """A directory that `build` wrote. `build_id` is as the device reports it."""

    directory: Path
    board: str
    build_id: str
    toolchain: str

    @property
    def bitstream(self) -> Path:
        """Exists only if it was made from the files now beside it."""
        return self.directory / _BITSTREAM

    def remove_bitstream(self) -> None:
        for name in _PRODUCTS:
            (self.directory / name).unlink(missing_ok=True)


def prepare(board: Board, variant: Variant, seed: int = 1) -> Any:
    """The tools' input files, as an Amaranth `BuildPlan`."""
    platform = board.platform()
    # Without source positions the files are the same on every machine.
    plan = platform.prepare(board.top(variant), "top", emit_src=False)
    del plan.files["top.debug.v"]
    if platform.toolchain == "Vivado":
        script = vivado.with_placement(plan.files[vivado.SCRIPT], seed)
        plan.files[vivado.SCRIPT] = vivado.with_timing_check(script)
    return plan


def write_project(
    board: Board, variant: Variant, directory: Path, *, seed: int = 1, force: bool = False
) -> Project:
    """Write the project. Its build id is a hash of the design, its pins and its scripts."""
    manifest = directory / MANIFEST
    if not force and not manifest.exists() and any(directory.glob("top.*")):
        raise SettingError(
            f"{directory} holds files named top.* that `doublewell build` did not write. "
            "Choose another directory, or overwrite them with --force"
        )
    directory.mkdir(parents=True, exist_ok=True)

    digest = prepare(board, replace(variant, build_id=0), seed).digest(size=4)
    plan = prepare(board, replace(variant, build_id=int.from_bytes(digest)), seed)
    project = Project(
        directory=directory,
        board=board.name,
        build_id=digest.hex(),
        toolchain=board.platform().toolchain,
    )
    note = asdict(variant) | {
        "version": _MANIFEST_VERSION,
        "build_id": project.build_id,
        "toolchain": project.toolchain,
    }
    files = {name: text.encode() for name, text in plan.files.items()}
    files[MANIFEST] = json.dumps(note, indent=2).encode() + b"\n"

    # A bitstream stays only beside the very files that made it.
    paths = {directory / name: content for name, content in files.items()}
    if not all(path.exists() and path.read_bytes() == content for path, content in paths.items()):
        project.remove_bitstream()
    for path, content in paths.items():
        path.write_bytes(content)
    return project


def open_project(directory: Path, board: Board) -> Project:
    """The finished build for `board` in `directory`."""
    manifest = directory / MANIFEST
    rebuild = f"run `doublewell build {board.name}`"
    if not manifest.is_file():
        raise DataError(f"there is no build in {directory}: {rebuild}, or name its --dir")
    try:
        note = json.loads(manifest.read_bytes())
        version = int(note["version"])
        if version <= _MANIFEST_VERSION:
            fields = {name: str(note[name]) for name in ("board", "build_id", "toolchain")}
            if not re.fullmatch("[0-9a-f]{8}", fields["build_id"]):
                raise ValueError
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise DataError(f"{manifest} is damaged: {rebuild}") from None
    if version > _MANIFEST_VERSION:
        raise DataError(f"{manifest} is from a newer doublewell: upgrade, or {rebuild}")

    project = Project(directory=directory, **fields)
    if project.board != board.name:
        raise DataError(f"the build in {directory} is for {project.board!r}, not {board.name}")
    if not project.bitstream.is_file():
        advice = vivado.instructions(directory) if project.toolchain == "Vivado" else rebuild
        raise DataError(f"{project.bitstream} has not been built: {advice}")
    return project
