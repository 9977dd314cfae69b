"""What the user is told of a potential that has been made."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from ..settings.settings import Settings
from ..support.estimate import Estimate
from ..support.printing import Tabulated
from ..support.units import format_quantity
from ..support.warning import WarningText, warning_rows


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuning(Tabulated):
    """A potential as it was really made."""

    theta: Estimate
    """The θ to expect, with its error. That is infinite where the formulas do not hold."""
    q: Estimate | None = None
    """That of a small swing in the deepest well, with the friction that the loop adds. None for a
    flat bottom. A physical well that is k times as stiff as the spring has √k times the free Q."""
    delay: float
    """The whole loop's, in s."""
    x1: float | None
    """In σ0, after rounding to the DAC's step. None for a table."""
    x0: float | None
    settings: Settings
    warnings: tuple[WarningText, ...] = ()
    """The calibration's, and those that were given as it was made. Each has a `kind`."""
    _switch_rate: Callable[[], Estimate | None] = field(default=type(None), compare=False)

    @cached_property
    def switch_rate(self) -> Estimate | None:
        """The switches per second to expect, which a slow or noisy loop raises above Rice's.

        None unless there are just two wells, made by the observer with no `hysteresis`, `lockup`
        or `lead` of your own.
        """
        return self._switch_rate()

    def _rows(self) -> list[tuple[str, object]]:
        settings = self.settings
        if self.x1 is None:
            rows = [("table", f"±{format_quantity(settings.span, 'V')}")]
        else:
            rows = [
                ("x1", f"{self.x1:.4g} σ0 (V1 = {format_quantity(settings.v1, 'V')})"),
                ("x0", f"{self.x0:.4g} σ0"),
                ("hysteresis", format_quantity(settings.hysteresis, "V")),
                ("lock-up", format_quantity(settings.lockup, "s")),
            ]
        detail = {
            "adc": "",
            "filter": f", {format_quantity(settings.cutoff, 'Hz')}",
            "observer": f", leading by {format_quantity(settings.lead, 's', 6)}",
        }
        expected = ("Q in the well", self.q), ("switch rate", self.switch_rate)
        return [
            *rows,
            ("source", settings.source + detail[settings.source]),
            ("loop delay", format_quantity(self.delay, "s", 6)),
            ("expected θ", self.theta),
            *((f"expected {name}", value) for name, value in expected if value is not None),
            *warning_rows(self.warnings),
        ]
