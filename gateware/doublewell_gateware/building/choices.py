"""From what a user asks of `build` to the variant of a board."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from doublewell.contract.features import (
    ALL_FEATURES,
    CAPTURE_DEPTHS,
    LEAN,
    SEQUENCE_DEPTHS,
    VARIANTS,
    Feature,
)
from doublewell.contract.frames import BAUD_RATES
from doublewell.support.errors import SettingError
from doublewell.support.units import checked, format_quantity

from ..shell.board import Board, Variant

__all__ = ["choose_variant"]

_RANGES = (1e-3, 1e3)

_Choice = TypeVar("_Choice")


def choose_variant(
    board: Board,
    *,
    variant: str | None = None,
    without: Collection[str] = (),
    capture_samples: int | None = None,
    sequence_segments: int | None = None,
    clock: float | None = None,
    adc: str | None = None,
    adc_phase: int | None = None,
    baud: int | None = None,
    input_range: float | None = None,
    output_range: float | None = None,
) -> Variant:
    """The user's choices, checked, with defaults for those left at None."""
    contents = LEAN if _one_of("the variant", variant, VARIANTS) == "lean" else board.contents
    features = contents.features
    for name in without:
        features &= ~Feature[_one_of("a block", name, ALL_FEATURES.names()).upper()]
    depths = {
        name: _one_of(f"the number of {name.replace('_', ' ')}", given, allowed)
        for name, given, allowed in (
            ("capture_samples", capture_samples, CAPTURE_DEPTHS),
            ("sequence_segments", sequence_segments, SEQUENCE_DEPTHS),
        )
        if given is not None
    }
    if baud is not None and baud not in BAUD_RATES:
        rates = ", ".join(map(str, sorted(BAUD_RATES)))
        raise SettingError(f"the baud rate must be one that the host tries ({rates}), not {baud}")
    for name, volts in (("the input range", input_range), ("the output range", output_range)):
        if volts is not None:
            checked(name, volts, *_RANGES, "V")
    return Variant(
        board=board.name,
        contents=replace(contents, features=features, **depths),
        clock=round(_one_of(f"the clock of {board.name}", clock, board.clocks, _in_hertz)),
        adc=_one_of(f"the ADC of {board.name}", adc, board.adcs),
        adc_phase=_one_of(f"the ADC's phase on {board.name}", adc_phase, board.adc_phases),
        baud=baud or BAUD_RATES[0],
        input_range=input_range,
        output_range=output_range,
    )


def _in_hertz(clock: float) -> str:
    return format_quantity(clock, "Hz")


def _one_of(
    name: str,
    given: _Choice | None,
    allowed: Sequence[_Choice],
    spell: Callable[[_Choice], str] = str,
) -> _Choice:
    """By default the first."""
    if given is not None and given not in allowed:
        raise SettingError(f"{name} is {' or '.join(map(spell, allowed))}, not {spell(given)!r}")
    return allowed[0] if given is None else given
