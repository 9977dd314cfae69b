"""The names and units under which a result goes to other programs."""

import numpy as np

from ...model.labelled import Labelled, Variable
from .ensemble import CHANNELS
from .result import ARRAYS, ProtocolResult

UNITS = {"work": "kT", "heat": "kT", "feedback_work": "kT", "duration": "s", "time": "s"}
UNITS |= {"start_x": "sigma0", "end_x": "sigma0", "start_v": "sigma0*w0", "end_v": "sigma0*w0"}
_OF_EVENTS = {"t": "s", "x": UNITS["start_x"], "v": UNITS["start_v"]}


def labelled(result: ProtocolResult) -> Labelled:
    variables = {
        array: Variable(("cycle",), getattr(result, array), UNITS.get(name, ""))
        for name, array in ARRAYS.items()
    }
    coordinates = {"cycle": Variable(("cycle",), np.arange(len(result.works)))}
    for name in result.events.dtype.names or ():
        variables[f"event_{name}"] = Variable(
            ("event",), result.events[name], _OF_EVENTS.get(name, "")
        )
    if ensemble := result.ensemble:
        coordinates["t"] = Variable(("t",), ensemble.t, "s", "time from the protocol's start")
        for name in CHANNELS:
            variables[name] = Variable(
                ("cycle", "t"), getattr(ensemble, name), (UNITS | _OF_EVENTS)[name]
            )
    return Labelled(
        variables=variables,
        coordinates=coordinates,
        calibration=result.calibration,
        attributes=result.as_dict(),
    )
