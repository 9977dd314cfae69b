"""Lays a protocol's paths out as one list of pieces, with the marks that the ledger needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...contract.memories import MIN_SEGMENT_CYCLES
from ...settings.identity import Identity
from ..controls import Controls, Path, Step
from ..protocol import forks
from .bandwidth import affordable_marks
from .segments import Piece, cut, ends_of

OPENING = 2
"""Pieces before the protocol: the first mark's, and one until that mark has taken its x."""


@dataclass(frozen=True)
class Route:
    """The pieces of one path, from the opening to the pause, and their segments' numbers."""

    numbers: tuple[int, ...]
    pieces: tuple[Piece, ...]

    @property
    def end(self) -> Controls:
        return self.pieces[-1].controls

    @property
    def cycles(self) -> int:
        """Of the protocol alone, with each wait at its timeout."""
        return sum(piece.cycles for piece in self.pieces[OPENING:-1])


@dataclass(frozen=True)
class Timetable:
    """Every route runs into the end of `pieces`, where the preparation goes."""

    pieces: tuple[Piece, ...]
    routes: tuple[Route, ...]

    @property
    def start(self) -> Controls:
        return self.pieces[0].controls


def lay_out(
    start: Controls,
    paths: Sequence[Path],
    identity: Identity,
    *,
    leaving: Callable[[Controls], list[Step]],
    pause: int,
    wait: float,
) -> Timetable:
    """A path ends in `pause` cycles and then `leaving`. The link has `wait` s more to catch up."""
    pieces = [Piece(MIN_SEGMENT_CYCLES, start, mark=True), Piece(MIN_SEGMENT_CYCLES, start)]
    routes, exits = list[tuple[int, ...]](), list[int]()
    legs = 1 + max(sum(map(forks, path)) for path in paths)

    def add(paths: Sequence[Path], at: int, origin: Controls, so_far: tuple[int, ...]) -> None:
        path, first = paths[0], len(pieces)
        fork = next((n for n in range(at, len(path)) if forks(path[n])), None)
        leg = cut(origin, path[at : None if fork is None else fork + 1], identity.clock)
        marked = affordable_marks(ends_of(leg), identity, wait, legs)
        for number, piece in enumerate(leg):
            pieces.append(
                replace(piece, trigger=True, mark=number in marked or bool(piece.question))
            )
        if fork is None:
            end = path[-1].controls
            pieces.append(Piece(pause, end, ramp=False, mark=True))
            routes.append((*so_far, *range(first, len(pieces))))
            pieces.extend(cut(end, leaving(end), identity.clock))
            exits.append(len(pieces) - 1)
            return
        asking, so_far = len(pieces) - 1, (*so_far, *range(first, len(pieces)))
        for met in (True, False):
            pieces[asking] = replace(pieces[asking], skip=len(pieces) - 1 - asking)
            add([p for p in paths if p[fork].met == met], fork + 1, path[fork].controls, so_far)

    add(paths, 0, start, tuple(range(OPENING)))
    for number in exits:
        pieces[number] = replace(pieces[number], skip=len(pieces) - 1 - number)
    return Timetable(tuple(pieces), tuple(Route(r, tuple(pieces[n] for n in r)) for r in routes))
