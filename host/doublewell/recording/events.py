"""What happened to the loop while it was being recorded."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Event(NamedTuple):
    """A change of "settings", a "retuning" by the tracker, or an "alarm"."""

    t: float
    """Seconds, on the recording's axis. It is when the host learnt of it, a command's time late."""
    kind: str
    details: Mapping[str, Any]
    """Plain numbers and text: the new values by name, or an alarm's "cause" and "kind"."""
