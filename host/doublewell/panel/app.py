"""The window's life, and what it changes in the process meanwhile."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from PySide6.QtCore import QEventLoop

from .. import Controller, DoublewellWarning
from .window import Window

_SWITCH_SECONDS = 0.0005
"""Painting lets go of the GIL many times a frame, and waits this long to have it back."""


@contextmanager
def open_panel(controller: Controller, port: str) -> Iterator[Window]:
    """Show a window that takes over `controller`, and that reconnects to `port`."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    window = Window(controller, port)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DoublewellWarning)
        elsewhere = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: object) -> None:
            if issubclass(category, DoublewellWarning):
                window.worker.warned.emit(str(message))
            else:
                elsewhere(message, category, *where)  # type: ignore[arg-type]

        warnings.showwarning = show  # type: ignore[assignment]
        try:
            window.start()
            yield window
        finally:
            window.close()
            sys.setswitchinterval(interval)


def run(controller: Controller, port: str) -> None:
    """Until the window is closed. Ctrl-C closes it too, so that a recording is finished."""
    loop = QEventLoop()
    with open_panel(controller, port) as window, ExitStack() as handlers:
        window.closed.connect(loop.quit)
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers.callback(signal.signal, number, signal.signal(number, lambda *_: loop.quit()))
        loop.exec()
    window.deleteLater()
