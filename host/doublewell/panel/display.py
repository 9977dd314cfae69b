"""Starts Qt, or says why there can be no window."""

import os
import sys

from PySide6.QtCore import QMessageLogContext, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from ..support.errors import DoublewellError

_SCREEN_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
_WAYS_OUT = (
    "Run it on a desktop or through `ssh -X`. `doublewell measure` and `record` need no display."
)


def start_qt() -> None:
    if QApplication.instance():
        return
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, _SCREEN_VARIABLES)):
        raise DoublewellError(f"the panel needs a display, and there is none. {_WAYS_OUT}")
    complaints: list[str] = []

    def listen(kind: QtMsgType, _context: QMessageLogContext, text: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            # Qt aborts as soon as this returns, so no exception can carry the message.
            lines = [f"Error: the panel cannot open its display. {_WAYS_OUT} Qt says:", *complaints]
            print(*lines, sep="\n  ", file=sys.stderr, flush=True)
            os._exit(1)
        complaints.append(text)

    previous = qInstallMessageHandler(listen)
    try:
        QApplication(["doublewell"])
    finally:
        qInstallMessageHandler(previous)
