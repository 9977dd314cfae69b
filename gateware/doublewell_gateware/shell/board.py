"""What a board's file declares, and what a user may choose when building for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from amaranth import Elaboratable

from doublewell.contract.features import SMALL_CHIP, Contents

from ..config import DeviceConfig
from ..uart import BITS_PER_BYTE

__all__ = ["Board", "Variant"]


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One bitstream for a board. A range of None is the converter's own."""

    board: str
    adc: str
    baud: int
    contents: Contents
    clock: int
    """The loop's, in Hz."""
    adc_phase: int = 0
    """Degrees by which a parallel ADC's word is taken late."""
    input_range: float | None = None
    output_range: float | None = None
    build_id: int = 0

    def device_config(
        self, *, input_range: float, output_range: float, **hardware: int
    ) -> DeviceConfig:
        """The `DeviceLogic` for converters with these ranges, widths and rates."""
        return DeviceConfig(
            board=self.board,
            input_range=self.input_range or input_range,
            output_range=self.output_range or output_range,
            link_rate=self.baud // BITS_PER_BYTE,
            build_id=self.build_id,
            contents=self.contents,
            clock=self.clock,
            **hardware,
        )


@dataclass(frozen=True, kw_only=True)
class Board:
    """A target of `build` and `flash`.

    Parameters
    ----------
    name
        As typed on the command line and reported by the device: 16 ASCII characters at most.
    platform
        Makes a new Amaranth platform, whose toolchain is Vivado or Trellis.
    top
        Makes the top level.
    adcs
        The choices for ``--adc``. The first is the default.
    contents
        What its FPGA has room for.
    own_clocks
        The choices for ``--clock`` in Hz, if they are not just the platform's default clock.
    adc_phases
        The choices for ``--adc-phase``, in degrees. The first is the default.
    loader_names
        openFPGALoader's names for the board, tried in turn. With none, it is loaded over ssh.
    models
        For a board that is loaded over ssh: shell patterns for what its system may call it.
    """

    name: str
    platform: Callable[[], Any]
    top: Callable[[Variant], Elaboratable]
    adcs: tuple[str, ...]
    contents: Contents = SMALL_CHIP
    own_clocks: tuple[int, ...] = ()
    adc_phases: tuple[int, ...] = (0,)
    loader_names: tuple[str, ...] = ()
    models: tuple[str, ...] = ()

    @property
    def clocks(self) -> tuple[int, ...]:
        """In the order in which `build` tries them."""
        return self.own_clocks or (round(self.platform().default_clk_frequency),)
