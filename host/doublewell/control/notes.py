"""What one host leaves on the device for the next."""

from ..contract.registers import NOTES
from ..link.link import Link


class Notes:
    """Codes by register name. On a bitstream that has no notes, they last for this connection."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._on_device = NOTES.feature in link.abilities
        self._kept = NOTES.defaults()

    def __getitem__(self, name: str) -> int:
        return (self._link.read(NOTES) if self._on_device else self._kept)[name]

    def __setitem__(self, name: str, code: int) -> None:
        self._kept[name] = code
        if self._on_device:
            self._link.write({name: code})
