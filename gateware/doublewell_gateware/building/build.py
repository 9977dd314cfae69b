"""`doublewell build`, apart from its command line."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from doublewell.support.progress import Progress
from doublewell.support.units import format_quantity

from ..shell.board import Board, Variant
from .bitfile import write_bit_bin
from .project import write_project
from .tools import BuildError, TimingError
from .trellis import require_trellis, run_trellis
from .vivado import find_vivado, run_vivado

__all__ = ["build_board"]

_SEEDS_TRIED = 3
"""At each clock. One takes some ten minutes."""


def build_board(
    board: Board,
    variant: Variant,
    directory: Path,
    progress: Progress,
    *,
    seed: int = 1,
    slower: bool = False,
    project_only: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Write the project and, if the tools are here, make its bitstream.

    After a miss of timing it tries the next seeds and then, if `slower`, the board's next clock.
    Returns `board`, `build_id`, `toolchain`, `directory`, `bitstream` (None if there is none yet),
    the choices, and the tools' figures. A build that fails leaves no bitstream.
    """
    clocks = board.clocks[board.clocks.index(variant.clock) :] if slower else [variant.clock]
    for clock, each in product(clocks, range(seed, seed + _SEEDS_TRIED)):
        attempt = f"At {format_quantity(clock, 'Hz')} with seed {each}"

        def report(stage: str, fraction: float | None, attempt: str = attempt) -> None:
            progress(f"{attempt}: {stage[0].lower()}{stage[1:]}", fraction)

        try:
            chosen = replace(variant, clock=clock)
            return _attempt(board, chosen, directory, report, each, project_only, force)
        except TimingError as error:
            missed = error
    tried = " and ".join(format_quantity(clock, "Hz") for clock in clocks)
    raise TimingError(
        f"seeds {seed} to {each} all missed their timing at {tried}. Try --seed {each + 1}, or "
        f"--variant lean. The last said: {missed}"
    )


def _attempt(
    board: Board,
    variant: Variant,
    directory: Path,
    progress: Progress,
    seed: int,
    project_only: bool,
    force: bool,
) -> dict[str, Any]:
    trellis = board.platform().toolchain == "Trellis"
    vivado = None if trellis or project_only else find_vivado()
    if trellis and not project_only:
        require_trellis()

    progress("Writing the project", None)
    project = write_project(board, variant, directory, seed=seed, force=force)
    figures: dict[str, Any] = {}
    if vivado or (trellis and not project_only):
        project.remove_bitstream()
        try:
            if vivado:
                figures |= run_vivado(vivado, directory, progress)
            else:
                figures |= run_trellis(directory, progress, seed=seed, clock=variant.clock)
            if not project.bitstream.exists():
                raise BuildError(f"the tools finished without writing {project.bitstream}")
            if not board.loader_names:
                write_bit_bin(project.bitstream)
        except BaseException:
            project.remove_bitstream()
            raise
    return {
        "board": board.name,
        "build_id": project.build_id,
        "toolchain": project.toolchain,
        "adc": variant.adc,
        "adc_phase": variant.adc_phase,
        "baud": variant.baud,
        "clock": variant.clock,
        "seed": seed,
        "features": variant.contents.features.names(),
        "capture_samples": variant.contents.capture_samples,
        "sequence_segments": variant.contents.sequence_segments,
        "directory": str(directory),
        "bitstream": str(project.bitstream) if project.bitstream.exists() else None,
        **figures,
    }
