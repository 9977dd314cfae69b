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
@pytest.mark.parametrize("needs_stream", [False, True])
def test_the_timer_calls_while_the_host_waits(ctl, wire, waiting, needs_stream):
    class Clock:
        def tick(self):
            times.append(wire.now())
            device_of(ctl).timer.start(0.1, self.tick, needs_stream=needs_stream)

    times, clock = [], Clock()
    clock.tick()
    getattr(ctl, waiting)(0.55)
    if needs_stream and waiting == "wait":
        assert len(times) == 1
    else:
        # A record ends with one more call, however soon that is.
        assert (
            len(times) >= 4 and min(np.diff(times[: -1 if waiting == "record" else None])) > 0.0999
        )


def test_a_trip_is_logged_with_the_kind_of_its_warning(ctl):
    ctl.enable()
    stream = ctl.stream(block_seconds=0.02)
    next(stream)
    with pytest.warns(match="passed the guard") as caught:
        ctl.set(guard=0.001)
        recording = concatenate([next(stream) for _ in range(3)])
    [details] = [event.details for event in recording.events if event.kind == "alarm"]
    assert details == {"kind": "tripped", "cause": str(caught[0].message)}
