"""One page of the window's middle."""

from collections.abc import Sequence

from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ..engine.analyst import Findings
from ..engine.state import State
from .plot import Plot
from .scale import Scale


class View(QWidget):
    """Every view is told of everything, and only the one in sight is asked to draw."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.state: State | None = None
        self.scale = Scale()
        self.starters: list[QWidget] = []
        """The controls that need the device, and so rest while it is busy or gone."""
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(0, 0, 0, 0)
        self.body.setSpacing(8)

    @property
    def plots(self) -> list[Plot]:
        return self.findChildren(Plot)

    def add_controls(self, *widgets: QWidget | None) -> QHBoxLayout:
        """A row of controls. None takes up the slack."""
        controls = QHBoxLayout()
        controls.setSpacing(10)
        for widget in widgets:
            if widget is None:
                controls.addStretch()
            else:
                controls.addWidget(widget)
        self.body.addLayout(controls)
        return controls

    def add_plots(self, *rows: Sequence[Plot]) -> None:
        """Rows of equal height."""
        for plots in rows:
            row = QHBoxLayout()
            for plot in plots:
                row.addWidget(plot, 1)
            self.body.addLayout(row, 1)

    def show_state(self, state: State, unit: str) -> None:
        self.state, self.scale = state, Scale.of(state, unit)

    def show_findings(self, findings: Findings) -> None:
        """Take a new analysis of the stream."""

    def show_product(self, product: object) -> None:
        """Take what a task has made, if it is of this view's kind."""

    def draw_frame(self) -> None:
        """Draw what has changed since the last frame."""
