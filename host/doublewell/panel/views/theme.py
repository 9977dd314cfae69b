"""Colours, and the labels that every part uses."""

import re
from html import escape
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics, QResizeEvent
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

INK, MUTED, LINE = "#1c2430", "#5d6877", "#d5dae1"
BLUE, ORANGE, GREEN, RED, AMBER = "#1f63b5", "#e07b00", "#1b7a3d", "#c22a2a", "#946200"
GREY, PALE = "#a3abb6", "#b5cdea"
_SMALLEST_TYPE = 7
_CODE = re.compile(r"(?<![^\s(])`([^`\n]+)`(?=[.,:;)]*(?:\s|$))")
"""Words in backticks. Those inside a file's name are left alone."""
_PANEL_WORDS = {
    "`response()`": "the Response view",
    "call `calibrate()` or `load_calibration(path)`": "Calibrate, or Load one",
    ", or call `track`": "",
    ", or call `use_observer`": "",
    "call `track(False)`": "untick Follow drift",
    "`f0_near`": "`doublewell calibrate --f0-near`",
    "`correlation_time`": "correlation time",
    "`set_damping` a `temperature`": "Bath a θ",
    "`set_damping` or a protocol a `temperature`": "Bath a θ",
}
"""For the library's advice to a programmer."""
_PREFACE = re.compile(
    r"(an alarm was raised at \S+ s|the calibration (?:no longer fits|does not fit)"
    r"|tracking has stopped, and holds its last values|this calibration came with a warning): "
)
"""What is put before another message. Any other colon may be in a user's text, and stays."""
_TICK = Path(__file__).with_name("tick.svg").as_posix()

STYLE = f"""
QWidget {{ color: {INK}; background: #f1f3f6; font-size: 13px; }}
QWidget:disabled {{ color: #98a1ad; }}
QLabel, QCheckBox, QRadioButton, [role="plain"] {{ background: transparent; }}
[role="card"] {{ background: white; border: 1px solid {LINE}; border-radius: 6px; }}
[role="heading"] {{ font-weight: bold; }}
[role="muted"] {{ color: {MUTED}; font-size: 12px; }}
[role="badge"] {{ background: #ffe9a8; border-radius: 4px; padding: 4px 8px; font-weight: bold; }}
[role="banner"] {{ background: #fde7e7; border: 1px solid {RED}; border-radius: 6px; }}
[tone="good"] {{ color: {GREEN}; }}
[tone="warning"] {{ color: {AMBER}; }}
[tone="fit"] {{ color: {ORANGE}; }}
[tone="bad"] {{ color: {RED}; }}
QLineEdit {{ background: white; border: 1px solid #b9c1cc; border-radius: 4px; padding: 2px 4px; }}
QLineEdit:focus {{ border-color: {BLUE}; }}
QLineEdit[refused="true"] {{ border-color: {RED}; }}
QLineEdit[edited="true"], QComboBox[edited="true"] {{ background: #fff6d6; }}
QCheckBox::indicator {{ width: 11px; height: 11px; border: 1px solid {MUTED}; border-radius: 3px; }}
QCheckBox::indicator:checked {{ background: {BLUE}; border-color: {BLUE}; image: url("{_TICK}"); }}
QPushButton {{ border: 1px solid #b9c1cc; border-radius: 4px; padding: 4px 10px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {BLUE}; }}
QPushButton[role="main"]:enabled {{ background: {BLUE}; border-color: {BLUE}; color: white; }}
QPushButton[role="off"] {{
    background: {RED}; border: none; color: white; font-weight: bold; padding: 8px 26px;
}}
QPushButton:checked {{ background: #ffe9a8; border-color: {AMBER}; }}
QPushButton[role="fold"] {{
    background: transparent; border: none; padding: 0; font-weight: bold; text-align: left;
}}
QPushButton[role="fold"]:focus {{ color: {BLUE}; }}
QPushButton::menu-indicator {{ width: 0; }}
QScrollBar:vertical {{ width: 8px; background: transparent; }}
QScrollBar::handle:vertical {{ background: #b9c1cc; border-radius: 3px; margin-left: 2px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QMenu {{ background: white; border: 1px solid {LINE}; }}
QMenu::item {{ padding: 4px 14px; background: transparent; }}
QMenu::item:selected {{ background: {BLUE}; color: white; }}
QTabBar::tab {{ padding: 4px 11px; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected, QTabBar::tab:hover {{ border-bottom-color: {BLUE}; }}
QTextBrowser {{ background: white; border: none; }}
QPushButton[role="off"]:pressed {{ background: #8d1c1c; }}
"""


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """A label that never takes its text, which may be a user's, for markup."""
    made = QLabel(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    return made


class FittedLabel(QLabel):
    """Its type shrinks where it must: a number that is cut off reads as another number.

    A text that changes does not move the layout.
    """

    def __init__(self, pixels: int, role: str = "") -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._largest, self._pixels = pixels, 0
        self.setFixedHeight(round(1.3 * pixels))

    def setText(self, text: str) -> None:
        super().setText(text)
        self._fit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()

    def _fit(self) -> None:
        font = self.font()
        for pixels in range(self._largest, _SMALLEST_TYPE - 1, -1):
            font.setPixelSize(pixels)
            if QFontMetrics(font).horizontalAdvance(self.text()) <= self.width():
                break
        if pixels != self._pixels:
            self._pixels = pixels
            self.setStyleSheet(f"font-size: {pixels}px")


class ElidedLabel(QLabel):
    """An ellipsis stands for the middle of a text that is too long, and the tooltip has it all."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._whole = ""

    def setText(self, text: str) -> None:
        self._whole = text
        shown = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, self.width())
        super().setText(shown)
        self.setToolTip("" if shown == text else f"<p>{escape(text)}</p>")

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.setText(self._whole)


def restyle(widget: QWidget, name: str, value: object) -> None:
    """Set a property that `STYLE` looks at."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def quoted(text: str) -> str:
    """The library marks names as a terminal's user expects. A window has quotation marks."""
    for advice, words in _PANEL_WORDS.items():
        text = text.replace(advice, words)
    return _CODE.sub(r"“\1”", text)


def sentence(text: str) -> str:
    """One of the library's messages, fit to stand alone."""
    if preface := _PREFACE.match(text):
        return f"{sentence(preface[1])} {sentence(text[preface.end() :])}"
    text = quoted(text)
    first = text.partition(" ")[0]
    opening = text[:1].upper() if first.isascii() and first.isalpha() else text[:1]
    return opening + text[1:] + "." * bool(text and not text.endswith((".", "?", "…")))
