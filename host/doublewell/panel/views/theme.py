"""Colours, and the labels that every part uses."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

INK, MUTED, LINE = "#1c2430", "#5d6877", "#d5dae1"
BLUE, ORANGE, GREEN, RED, AMBER = "#1f63b5", "#e07b00", "#1b7a3d", "#c22a2a", "#946200"

STYLE = f"""
QWidget {{ color: {INK}; background: #f1f3f6; font-size: 13px; }}
QWidget:disabled {{ color: #98a1ad; }}
QLabel, QCheckBox, QRadioButton, [role="plain"] {{ background: transparent; }}
[role="card"] {{ background: white; border: 1px solid {LINE}; border-radius: 6px; }}
[role="heading"] {{ font-weight: bold; }}
[role="muted"] {{ color: {MUTED}; font-size: 12px; }}
[role="figure"] {{ font-size: 16px; }}
[role="badge"] {{ background: #ffe9a8; border-radius: 4px; padding: 4px 8px; font-weight: bold; }}
[role="banner"] {{ background: #fde7e7; border: 1px solid {RED}; border-radius: 6px; }}
[tone="good"] {{ color: {GREEN}; }}
[tone="doubtful"] {{ color: {AMBER}; }}
[tone="bad"] {{ color: {RED}; }}
QLineEdit {{ background: white; border: 1px solid #b9c1cc; border-radius: 4px; padding: 2px 4px; }}
QLineEdit:focus {{ border-color: {BLUE}; }}
QLineEdit[refused="true"] {{ border-color: {RED}; }}
QLineEdit[edited="true"], QComboBox[edited="true"] {{ background: #fff6d6; }}
QCheckBox::indicator {{ width: 11px; height: 11px; border: 1px solid {MUTED}; border-radius: 3px; }}
QCheckBox::indicator:checked {{ background: {BLUE}; border-color: {BLUE}; }}
QPushButton {{ border: 1px solid #b9c1cc; border-radius: 4px; padding: 4px 10px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {BLUE}; }}
QPushButton[role="main"]:enabled {{ background: {BLUE}; border-color: {BLUE}; color: white; }}
QPushButton[role="off"] {{
    background: {RED}; border: none; color: white; font-weight: bold; padding: 8px 26px;
}}
QPushButton[role="off"]:pressed {{ background: #8d1c1c; }}
"""


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """A label that never takes its text, which may be a user's, for markup."""
    made = QLabel(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    return made


def restyle(widget: QWidget, name: str, value: object) -> None:
    """Set a property that `STYLE` looks at."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def sentence(text: str) -> str:
    """One of the library's messages, fit to stand alone."""
    first = text.partition(" ")[0]
    opening = text[:1].upper() if first.isascii() and first.isalpha() else text[:1]
    return opening + text[1:] + "." * bool(text and not text.endswith((".", "?", "…")))
