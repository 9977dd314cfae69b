"""The views, one in sight at a time, and the button that saves their plots."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QHBoxLayout,
    QMenu,
    QPushButton,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from ..engine.worker import Worker
from .saving import offer_to_save
from .view import View


class Tabs(QWidget):
    def __init__(self, views: Sequence[View], worker: Worker) -> None:
        super().__init__()
        self._views, self._worker = views, worker
        self.bar, stack = QTabBar(drawBase=False, expanding=False), QStackedWidget()
        for number, view in enumerate(views):
            self.bar.addTab(view.name)
            stack.addWidget(view)
            shortcut = QShortcut(QKeySequence(f"Ctrl+{number + 1}"), self)
            shortcut.activated.connect(partial(self.bar.setCurrentIndex, number))
        self.bar.currentChanged.connect(stack.setCurrentIndex)
        self.bar.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.save_button, self.save_menu = QPushButton("Save a plot ▾"), QMenu(self)
        self.save_button.setToolTip("As a picture, with its data beside it")
        self.save_button.setMenu(self.save_menu)
        self.save_menu.aboutToShow.connect(self._list_plots)
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.bar, 1)
        top.addWidget(self.save_button)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(6)
        layout.addLayout(top)
        layout.addWidget(stack, 1)

    @property
    def current(self) -> View:
        return self._views[self.bar.currentIndex()]

    def mark(self, view: View, unread: int) -> None:
        text = f"⚠ {view.name} ({unread})" if unread else view.name
        self.bar.setTabText(self._views.index(view), text)

    def _list_plots(self) -> None:
        self.save_menu.clear()
        for plot in (each for each in self.current.plots if not each.isHidden()):
            action = self.save_menu.addAction(f"{plot.title.text()}…")
            action.setEnabled(bool(plot.columns))
            action.triggered.connect(lambda _on=False, plot=plot: offer_to_save(plot, self._worker))
        if self.save_menu.isEmpty():
            self.save_menu.addAction("This view has no plot").setEnabled(False)
