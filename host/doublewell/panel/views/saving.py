"""Saves a plot as a picture, with its data beside it."""

import csv
import dataclasses
import json
from collections.abc import Callable
from datetime import datetime
from itertools import zip_longest
from pathlib import Path
from typing import Self

import numpy as np
from PySide6.QtCore import QBuffer
from PySide6.QtGui import QPixmap
from PySide6.QtWidgets import QFileDialog, QWidget

from ... import DoublewellError, SettingError
from ...support.estimate import json_form
from ...support.files import FileError, create
from ..engine.worker import Worker
from .plot import Plot

_SIGNATURE = "# doublewell panel: "
_SHARPNESS = 2


@dataclasses.dataclass(frozen=True)
class Still:
    """A plot at one moment. The plot itself moves on while a name is chosen."""

    picture: bytes
    comments: list[str]
    columns: dict[str, list[float]]

    @classmethod
    def of(cls, plot: Plot) -> Self:
        pixmap, picture = QPixmap(plot.size() * _SHARPNESS), QBuffer()
        pixmap.setDevicePixelRatio(_SHARPNESS)
        plot.render(pixmap)
        pixmap.save(picture, "PNG")
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        comments = [f"{_SIGNATURE}{plot.title.text()}, {now}"]
        if state := plot.state:
            context = {
                "device": {"board": state.identity.board, "simulated": state.simulated},
                "settings": dataclasses.asdict(state.settings),
                "calibration": state.calibration and state.calibration.to_dict(),
            }
            comments += [f"# {name}: {json.dumps(json_form(v))}" for name, v in context.items()]
        columns = {name: np.asarray(each).tolist() for name, each in plot.columns.items()}
        return cls(bytes(picture.data().data()), comments, columns)

    def save(self, name: str, *, overwrite: bool) -> None:
        """Write a .png and a .csv. The one that is not `name` replaces only an earlier plot's."""
        path = Path(name)
        if path.suffix.lower() not in ("", ".png", ".csv"):
            raise SettingError(f"a plot is saved as .png with its data as .csv, not {path.suffix}")
        picture, table = (
            path if path.suffix.lower() == suffix else path.with_suffix(suffix)
            for suffix in (".png", ".csv")
        )
        for other in {picture, table} - {path}:
            if other.exists() and not (path.exists() and _is_ours(table)):
                raise FileError(f"{other} exists, so nothing was saved: choose another name")
        with (
            create(table, overwrite=overwrite) as text,
            create(picture, overwrite=overwrite) as png,
        ):
            png.write_bytes(self.picture)
            with text.open("w", encoding="utf-8", newline="") as file:
                file.writelines(f"{line}\n" for line in self.comments)
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(self.columns)
                writer.writerows(zip_longest(*self.columns.values()))


def _is_ours(table: Path) -> bool:
    try:
        with table.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()
    except OSError:
        return False


def save_as(
    parent: QWidget, worker: Worker, what: str, suggestion: str, save: Callable[..., object]
) -> None:
    """Ask for a name, and call `save` as the library's results take it.

    If that writes elsewhere, it returns where, as text.
    """
    if name := QFileDialog.getSaveFileName(parent, f"Save {what}", suggestion)[0]:
        try:
            where = save(name, overwrite=True)  # The dialog has asked.
            worker.said.emit(f"Saved {what} in {where if isinstance(where, str) else name}.")
        except DoublewellError as error:
            worker.report(error)


def offer_to_save(plot: Plot, worker: Worker) -> None:
    suggestion = plot.title.text().lower().replace(" ", "-") + ".png"
    save_as(plot, worker, "the plot and its data", suggestion, Still.of(plot).save)
