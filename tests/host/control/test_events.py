"""What happens in mid-stream leaves its trace in the recording."""

import numpy as np
import pytest

from doublewell.controller import device_of
from doublewell.recording import concatenate


def test_each_change_is_logged_where_the_output_shows_it(ctl):
    ctl.enable()
    stream = ctl.stream(block_seconds=0.02)
    blocks = [next(stream)]
    level = ctl.set(output_offset=0.1).output_offset
    blocks += [next(stream) for _ in range(3)]
    ctl.off()
    recording = concatenate(blocks + [next(stream) for _ in range(3)])
    raised, ended = recording.events
    assert raised[1:] == ("settings", {"output_offset": level})
    assert ended[1:] == ("settings", {"enabled": False})
    edges = recording.t[np.flatnonzero(np.diff(recording.output > level / 2))]
    assert [raised.t, ended.t] == pytest.approx(edges, abs=0.012)


@pytest.mark.parametrize("waiting", ["wait", "record"])
def test_a_chore_comes_round(ctl, wire, waiting):
    times = []
    device_of(ctl).chores.add("note", 0.1, lambda: times.append(wire.now()))
    getattr(ctl, waiting)(0.55)
    assert len(times) >= 2 and min(np.diff(times)) > 0.0999
