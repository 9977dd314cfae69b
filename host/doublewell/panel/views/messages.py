"""All that the library has said, since the bottom bar shows only the latest."""

import time

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QPlainTextEdit

from ..engine.analyst import Findings
from ..engine.state import State
from ..engine.worker import Worker
from .cards import Card
from .theme import label, quoted, sentence
from .view import View

_MOST_LINES = 10_000


class MessagesView(View):
    unread_changed = Signal(int)

    def __init__(self, worker: Worker) -> None:
        super().__init__("Messages")
        self._unread = 0
        self.notes = label(wrap=True)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_MOST_LINES)
        notes, log = Card("Notes on the figures above"), Card("Since the panel opened")
        notes.body.addWidget(self.notes)
        log.body.addWidget(self.log)
        self.body.addWidget(notes)
        self.body.addWidget(log, 1)
        worker.said.connect(self._write)
        worker.warned.connect(self._warn)
        worker.broke.connect(self._warn)

    def show_state(self, state: State, unit: str) -> None:
        if state is not self.state:
            self.notes.setText("There are no figures yet.")
        super().show_state(state, unit)

    def show_findings(self, findings: Findings) -> None:
        self.notes.setText("\n".join(map(sentence, findings.notes)) or "None.")

    def draw_frame(self) -> None:
        if self._unread:
            self._unread = 0
            self.unread_changed.emit(0)

    def _write(self, text: str) -> None:
        self.log.appendPlainText(f"{time.strftime('%H:%M:%S')}  {quoted(text)}")

    def _warn(self, text: str) -> None:
        self._write(f"Warning: {sentence(text)}")
        self._unread += 1
        self.unread_changed.emit(self._unread)
