"""Recordings for other programs: CSV, netCDF, MAT and xarray."""

from collections.abc import Iterable

from ..model.labelled import Labelled, Variable
from ..support.files import PathLike, check_format, create
from .layout import DESCRIPTIONS, as_json
from .recording import SIGNALS, Recording


def labelled(recording: Recording) -> Labelled:
    """The samples along `t`, with the marks along `mark` and the events along `event`."""
    marks, events = recording.marks, recording.events
    variables = {
        name: Variable(("t",), getattr(recording, name), unit, DESCRIPTIONS[name])
        for name, unit in SIGNALS.items()
    }
    coordinates = {"t": Variable(("t",), recording.t, "s", "time")}
    if len(marks):
        coordinates["mark_t"] = Variable(("mark",), marks["t"], "s", "end of a segment")
        variables |= {
            f"mark_{key}": Variable(("mark",), marks[key]) for key in ("cycle", "segment")
        }
    if events:
        times, kinds, details = zip(*events, strict=True)
        coordinates["event_t"] = Variable(("event",), times, "s", "time of an event")
        variables["event_kind"] = Variable(("event",), kinds)
        variables["event_details"] = Variable(("event",), [as_json(each) for each in details])
    names = ("rate", "sampling", "boxcars", "trigger_time", "lost", "flags", "settings", "identity")
    return Labelled(
        variables=variables,
        coordinates=coordinates,
        calibration=recording.calibration,
        attributes={name: getattr(recording, name) for name in names},
    )


def write_csv(blocks: Iterable[Recording], path: PathLike, *, overwrite: bool) -> None:
    """One row of names with units, then a row a sample, in digits that read back exactly."""
    check_format(path, ".csv")
    columns = {"t": "s", **SIGNALS}
    row = ",".join(["%r"] * len(columns)) + "\n"
    with create(path, overwrite=overwrite) as draft:
        with draft.open("w", encoding="ascii", newline="") as file:
            file.write(",".join(f"{name} ({unit})" for name, unit in columns.items()) + "\n")
            for block in blocks:
                values = (getattr(block, name).tolist() for name in columns)
                file.writelines(map(row.__mod__, zip(*values, strict=True)))
