"""What a search has found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.printing import Tabulated
from ...support.warning import WarningText, warning_rows, warning_values
from ..plots import plot_search
from ..protocol import Protocol, potential_of
from ..results.result import ProtocolResult, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimum(Tabulated):
    """The winner of a search. Each loss is from fresh cycles, which had no part in any choice."""

    parameters: Array
    protocol: Protocol
    loss: Estimate
    """On the device if there was one, and else on the twin."""
    result: ProtocolResult
    """The cycles that gave it."""
    history: NDArray[np.void]
    """For each generation: its `stage`, the `cycles` of each candidate, how many were `rejected`,
    their `median` and `lowest` loss, and their `spread` as a share of the bounds."""
    start_loss: Estimate
    """Of the start, on the twin."""
    twin_parameters: Array
    """The twin's own winner."""
    twin_loss: Estimate
    """Its loss on the twin."""
    unfinished_loss: Estimate | None = None
    """Its loss on the device. That is `loss` itself, if the device found nothing better."""

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """Those of `result`."""
        return self.result.warnings

    def as_dict(self) -> dict[str, Any]:
        """The losses and the parameters, by name."""
        names = ("loss", "start_loss", "twin_loss", "unfinished_loss", "parameters")
        values = {name: getattr(self, name) for name in names}
        counts = {"generations": len(self.history), "rejected": self.history["rejected"].sum()}
        return (
            values | counts | {"simulated": self.result.simulated} | warning_values(self.warnings)
        )

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the losses against the generation, and the winner."""
        protocol = self.protocol._start, self.protocol._paths[0], potential_of(self.protocol)
        return plot_search(figure, self._title(), self.history, self.loss, protocol)

    def _title(self) -> str:
        return titled("The best protocol", self.result)

    def _rows(self) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = [
            ("loss", self.loss, f"{self.result.cycles:,} fresh cycles")
        ]
        if self.unfinished_loss is not None:
            same = np.array_equal(self.parameters, self.twin_parameters)
            note = "the device found nothing better" if same else "on the device"
            rows += [
                ("the twin's best", self.unfinished_loss, note),
                ("", self.twin_loss, "on the twin"),
            ]
        rows.append(("at the start", self.start_loss, "on the twin"))
        for stage in dict.fromkeys(self.history["stage"].tolist()):
            rejected = self.history["rejected"][self.history["stage"] == stage]
            text = f"{len(rejected):,} generations"
            rows.append((f"on the {stage}", text, f"{rejected.sum():,} candidates rejected"))
        return [*rows, *warning_rows(self.warnings)]
