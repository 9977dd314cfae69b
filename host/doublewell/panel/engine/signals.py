"""What the device's thread tells the window."""

from PySide6.QtCore import QObject, Signal


class Signals(QObject):
    changed = Signal(object)
    """The new `State`."""
    followed = Signal(object, object)
    """The `Tracking` and the `State` that it has left, about once a second."""
    produced = Signal(object)
    """What a task has made."""
    driven = Signal()
    """A task has taken over the output, until the next `changed`."""
    progressed = Signal(str, object)
    """The stage of long work and its fraction. An empty stage means that it is over."""
    said = Signal(str)
    warned = Signal(str)
    broke = Signal(str)
