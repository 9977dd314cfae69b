"""The window's life, and what it changes in the process meanwhile."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from .. import Controller, DoublewellWarning
from .window import Window

_SWITCH_SECONDS = 0.0005
"""Painting lets go of the GIL many times a frame, and waits this long to have it back."""
_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@contextmanager
def open_panel(controller: Controller, port: str, *, track: bool = True) -> Iterator[Window]:
    """Show a window that takes over `controller`, and that reconnects to `port`."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    window = Window(controller, port, track=track)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DoublewellWarning)
        elsewhere = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: object) -> None:
            if issubclass(category, DoublewellWarning):
                if not window.analyst.take_warning(str(message)):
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


def run(controller: Controller, port: str, *, track: bool = True) -> None:
    """Until the window is closed. A signal to stop closes it too, and so ends any tone."""
    loop = QEventLoop()
    with open_panel(controller, port, track=track) as window, ExitStack() as handlers:

        def stop(*_signal: object) -> None:
            QTimer.singleShot(0, _close_all)

        window.closed.connect(loop.quit)
        for number in _STOPS:
            if signal.getsignal(number) is not signal.SIG_IGN:  # As `nohup` has it.
                handlers.callback(signal.signal, number, signal.signal(number, stop))
        loop.exec()
    window.deleteLater()


def _close_all() -> None:
    """A dialog or a menu has an event loop of its own, which would keep the window's waiting."""
    for widget in (QApplication.activePopupWidget(), QApplication.activeModalWidget()):
        if widget is not None:
            widget.close()
    for widget in QApplication.topLevelWidgets():
        if isinstance(widget, Window):
            widget.close()
