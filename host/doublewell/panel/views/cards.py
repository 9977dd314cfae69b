"""The white boxes that the window is made of."""

from collections.abc import Callable
from html import escape

from PySide6.QtWidgets import QFrame, QHBoxLayout, QPushButton, QTextBrowser, QVBoxLayout, QWidget

from ...support.printing import Tabulated
from .theme import label, quoted


class Card(QFrame):
    """A title, a `header` row to add to, and a `body` below."""

    def __init__(self, title: str, role: str = "heading") -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.title = label(title, role)
        self.header = QHBoxLayout()
        self.header.addWidget(self.title)
        self.header.addStretch()
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(10, 7, 10, 7)
        self.body.setSpacing(4)
        self.body.addLayout(self.header)


class TableCard(Card):
    """One of the library's results as it prints itself, in text that can be copied."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.text = QTextBrowser()
        self.text.setMinimumHeight(40)
        self.text.document().setDocumentMargin(0)
        self.caption = label("", "muted")
        self.header.insertWidget(1, self.caption)
        self.body.addWidget(self.text, 1)

    def put(self, content: Tabulated | str) -> None:
        title = "" if isinstance(content, str) else content._title()
        rows = [[content]] if isinstance(content, str) else content._rows()
        cell = '<td style="padding-right: 14px">{}</td>'.format
        lines = (
            "<tr>" + "".join(cell(escape(quoted(str(c)))) for c in row) + "</tr>" for row in rows
        )
        self.caption.setText(title.removeprefix(self.title.text()))
        scrolled = self.text.verticalScrollBar().value()
        self.text.setHtml(f'<table cellspacing="0">{"".join(lines)}</table>')
        self.text.verticalScrollBar().setValue(scrolled)


def button(text: str, action: Callable[[], object], role: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("role", role)
    made.clicked.connect(lambda: action())
    return made


def row(*widgets: QWidget) -> QHBoxLayout:
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget)
    return layout
