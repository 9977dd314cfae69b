"""The parts that the register map is made of."""

from dataclasses import dataclass

from .features import NO_FEATURES, Feature
from .formats import Fixed

SECTION_SIZE = 0x20
REGISTER_ADDRESS_BITS = 11
"""The memories start above these."""


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    format: Fixed
    meaning: str
    default: int = 0

    @property
    def is_action(self) -> bool:
        """Whether its bits are pulses, on the edge of the frame that wrote them."""
        return self.name.split("_")[-1] == "action"


class Section(dict[str, Register]):
    """Registers at consecutive addresses, by name. Only a bitstream with `feature` has them."""

    rests_output = False

    def __init__(
        self,
        title: str,
        base: int,
        feature: Feature = NO_FEATURES,
        /,
        *,
        writable: bool,
        **registers: tuple[Fixed, str] | tuple[Fixed, str, int],
    ) -> None:
        assert base % SECTION_SIZE == 0 and len(registers) <= SECTION_SIZE
        assert base < 1 << REGISTER_ADDRESS_BITS
        self.title, self.base, self.writable = title, base, writable
        self.feature = feature
        for address, (name, details) in enumerate(registers.items(), base):
            self[name] = Register(name, address, *details)

    def again(self, title: str, base: int, feature: Feature, *, prefix: str) -> "Section":
        """The registers for a second instance of a block, each with `prefix` before its name."""
        copies = {prefix + r.name: (r.format, r.meaning, r.default) for r in self.values()}
        return type(self)(title, base, feature, writable=self.writable, **copies)

    def defaults(self) -> dict[str, int]:
        return {name: register.default for name, register in self.items()}


class LoopSection(Section):
    """After a write to one, the output rests until the whole signal path has the new values."""

    rests_output = True
