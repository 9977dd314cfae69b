"""How long work tells its caller where it is."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .errors import SettingError

Progress = Callable[[str, float | None], None]
"""Called with a stage's name and its fraction done, or None if unknown. Raise to cancel."""

_QUIET_SECONDS = 5.0
_displays: list[Any] = []
"""Those that are drawing on the terminal."""


def silent(stage: str, fraction: float | None) -> None:
    """The `Progress` that shows nothing."""


def or_silent(progress: Progress | None) -> Progress:
    """A user's, checked."""
    if progress is not None and not callable(progress):
        raise SettingError(f"progress must be a function or None, not {progress!r:.60}")
    return progress or silent


@contextmanager
def terminal_progress() -> Iterator[Progress]:
    """Show progress on standard error: a bar on a terminal, a few lines anywhere else."""
    if not sys.stderr.isatty():
        yield _line_printer()
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def show(stage: str, fraction: float | None) -> None:
            if not display.tasks or display.tasks[0].description != stage:
                for task in display.task_ids:
                    display.remove_task(task)
                display.add_task(stage, total=None if fraction is None else 1.0)
            display.update(display.task_ids[0], completed=fraction)

        _displays.append(display)
        try:
            yield show
        finally:
            _displays.remove(display)


@contextmanager
def terminal_released() -> Iterator[None]:
    """Nothing is drawn meanwhile, so that another program's prompt stays in sight."""
    paused = list(_displays)
    for display in paused:
        display.live.stop()
    try:
        yield
    finally:
        for display in paused:
            display.live.start()


def _line_printer() -> Progress:
    """Each stage once, and a slow one again at each quarter. No line is printed twice."""
    from time import monotonic

    quarters: dict[str, int] = {}
    last_time = 0.0

    def show(stage: str, fraction: float | None) -> None:
        nonlocal last_time
        quarter = min(int(4 * (fraction or 0)), 3)
        if stage not in quarters:
            line = f"{stage}..."
        elif quarter > quarters[stage] and monotonic() - last_time > _QUIET_SECONDS:
            line = f"{stage}: {fraction:.0%}"
        else:
            return
        quarters[stage], last_time = quarter, monotonic()
        print(line, file=sys.stderr)

    return show
