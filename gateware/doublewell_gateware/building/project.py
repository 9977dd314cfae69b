"""A build directory: the tools' input files, and a note of what they describe."""

import json
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from doublewell.contract.frames import BAUD_RATES
from doublewell.support.errors import DataError, SettingError
from doublewell.support.units import checked

from ..shell.board import Board, Variant
from . import vivado

__all__ = ["Project", "choose_variant", "open_project", "prepare", "write_project"]

_MANIFEST = "doublewell.json"
_MANIFEST_VERSION = 1
_BITSTREAM = "top.bit"
_PRODUCTS = (_BITSTREAM, "top.bit.bin", "top.bin", "top.svf")
_RANGES = (1e-3, 1e3)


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


def choose_variant(
    board: Board,
    *,
    adc: str | None = None,
    baud: int | None = None,
    input_range: float | None = None,
    output_range: float | None = None,
) -> Variant:
    """The user's choices, checked, with defaults for those left at None."""
    adc = board.adcs[0] if adc is None else adc
    baud = BAUD_RATES[0] if baud is None else baud
    if adc not in board.adcs:
        raise SettingError(f"the ADC of {board.name} is {' or '.join(board.adcs)}, not {adc!r}")
    if baud not in BAUD_RATES:
        rates = ", ".join(map(str, sorted(BAUD_RATES)))
        raise SettingError(f"the baud rate must be one that the host tries ({rates}), not {baud}")
    for name, volts in (("the input range", input_range), ("the output range", output_range)):
        if volts is not None:
            checked(name, volts, *_RANGES, "V")
    return Variant(
        board=board.name, adc=adc, baud=baud, input_range=input_range, output_range=output_range
    )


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
    manifest = directory / _MANIFEST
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
    files[_MANIFEST] = json.dumps(note, indent=2).encode() + b"\n"

    # A bitstream stays only beside the very files that made it.
    paths = {directory / name: content for name, content in files.items()}
    if not all(path.exists() and path.read_bytes() == content for path, content in paths.items()):
        project.remove_bitstream()
    for path, content in paths.items():
        path.write_bytes(content)
    return project


def open_project(directory: Path, board: Board) -> Project:
    """The finished build for `board` in `directory`."""
    manifest = directory / _MANIFEST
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
