"""`doublewell build`, apart from its command line."""

from pathlib import Path
from typing import Any

from doublewell.support.progress import Progress

from ..shell.board import Board, Variant
from .bitfile import write_bit_bin
from .project import write_project
from .tools import BuildError
from .trellis import require_trellis, run_trellis
from .vivado import find_vivado, run_vivado

__all__ = ["build_board"]


def build_board(
    board: Board,
    variant: Variant,
    directory: Path,
    progress: Progress,
    *,
    seed: int = 1,
    project_only: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Write the project and, if the tools are here, make its bitstream.

    Returns `board`, `build_id`, `toolchain`, `directory`, `bitstream` (None if there is none yet)
    and the tools' figures. A build that fails leaves no bitstream.
    """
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
                figures |= run_trellis(directory, progress, seed=seed)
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
        "baud": variant.baud,
        "directory": str(directory),
        "bitstream": str(project.bitstream) if project.bitstream.exists() else None,
        **figures,
    }
