"""The boards. Each module here lists its own in `BOARDS`, and is found by being here."""

import pkgutil
from importlib import import_module

from doublewell.support.errors import SettingError

from ..shell.board import Board

__all__ = ["all_boards", "find_board"]


def all_boards() -> dict[str, Board]:
    modules = (import_module(f"{__name__}.{info.name}") for info in pkgutil.iter_modules(__path__))
    return {board.name: board for module in modules for board in module.BOARDS}


def find_board(name: str) -> Board:
    boards = all_boards()
    if name not in boards:
        raise SettingError(f"the board must be one of {', '.join(boards)}, not {name!r}")
    return boards[name]
