"""Made-up results."""

import h5py
import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import Ensemble
from doublewell.protocols.results.ensemble import EVENT
from doublewell.tuning.environment.equations import WORKS
from tests.host.recording.samples import CALIBRATION

ENGINE = (
    dw.Protocol(force=-0.5, hysteresis=0.25, potential=([-3, 0, 3], [9, 0, 9]))
    .wait_until(x_above=0.5, timeout=0.125, name="look")
    .branch(v_below=0.0, then=lambda p: p.ramp(0.25, force=0.5, temperature=2))
)


def with_works(works, protocol=ENGINE, **fields):
    works = np.asarray(works, float)
    rising = np.arange(len(works))
    others = {"heats": 1, "start_x": 2, "start_v": 3, "end_x": 4, "end_v": 5}
    given = {name: rising + 0.125 * number for name, number in others.items()}
    given |= {"started_left": rising % 2 == 0, "ended_left": rising >= 0}
    given |= {"free_energy_change": 0.0, "calibration_error": 0.0, "lost": 0, "simulated": True}
    given |= {"flags": frozenset(), "recording": None, "ensemble": None, "calibration": None}
    given |= {"feedback_works": 0 * works, "timed_out": rising < 0, "events": np.empty(0, EVENT)}
    given |= {"durations": np.nan * works, "times": np.nan * works, "lost_events": 0}
    given |= {"lockup": np.nan, "switch_error": 0.0, "equilibrium_left": np.nan}
    given |= {f"{name}s": 0 * works for name in WORKS}
    return dw.ProtocolResult(protocol=protocol, works=works, **given | fields)


def full():
    """With something in every field. tests/formats keeps it."""
    grid = np.array([[0, 1, np.nan], [2, 3, 4], [5, np.nan, np.nan]])
    channels = {
        "x": grid,
        "v": -grid,
        "work": 2 * grid,
        "feedback_work": 3 * grid,
        "heat": 4 * grid,
    }
    return with_works(
        [0.5, -1.5, 2.5],
        feedback_works=np.array([0.0, -0.25, 0.5]),
        durations=np.array([0.125, 0.375, 0.0625]),
        times=1.8e9 + np.arange(3.0),
        timed_out=np.array([False, True, False]),
        events=np.array(
            [(0, 0.125, "met", 0, 0.5, 1.0), (2, 0.0, "switch down", -1, 0, -1)], EVENT
        ),
        ensemble=Ensemble(t=np.array([0, 0.125, 0.25]), **channels),
        calibration=CALIBRATION,
        calibration_error=0.03125,
        free_energy_change=0.75,
        equilibrium_left=0.5,
        lockup=4e-5,
        switch_error=0.0625,
        lost=2,
        lost_events=3,
        flags=frozenset({"saturated", "not_in_equilibrium"}),
    )


def zero_on_disk(path, name):
    """As a disk does when it loses a page: the array's bytes, and any that HDF5 keeps with them."""
    with h5py.File(path) as file:
        dataset = file[f"sessions/0/{name}"]
        if dataset.chunks:
            _, _, offset, size = dataset.id.get_chunk_info(0)
        else:
            offset, size = dataset.id.get_offset(), dataset.nbytes
    content = bytearray(path.read_bytes())
    content[offset : offset + size] = bytes(size)
    path.write_bytes(content)


def assert_same(found, expected):
    assert str(found) == str(expected) and str(found.protocol) == str(expected.protocol)
    for name, value in vars(expected).items():
        if name == "ensemble":
            np.testing.assert_equal(vars(found.ensemble), vars(value))
        elif name != "protocol" and not name.startswith("_"):
            np.testing.assert_equal(getattr(found, name), value, err_msg=name)
    x = np.linspace(-4, 4, 9)
    assert found.protocol.energy(x, 0.2) == pytest.approx(expected.protocol.energy(x, 0.2))
