"""A serial port as macOS gets it, read by a process of its own."""

import os
import random
import sys
import time

import pytest

from doublewell.link import ports
from doublewell.support.errors import DeviceError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(ports, "_SHORT_QUEUE", True)
    ours, theirs = os.openpty()
    name = os.ttyname(theirs)
    os.close(theirs)
    with open(ours, "wb", buffering=0) as device:  # noqa: PTH123
        yield device, name


def test_the_queue_is_emptied_while_this_program_reads_nothing(terminal):
    device, name = terminal
    port, data = ports.SerialPort(name), random.Random(1).randbytes(100_000)
    os.set_blocking(device.fileno(), False)
    sent, deadline = 0, time.monotonic() + 30
    while sent < len(data):
        assert time.monotonic() < deadline, "nothing empties the terminal"
        sent += device.write(data[sent : sent + 4096]) or 0
    received = b""
    while len(received) < len(data):
        received += port.read()
    assert received == data
    port.close()
    ports.SerialPort(name).close()


def test_an_unplugged_adapter_is_noticed(terminal):
    device, name = terminal
    port = ports.SerialPort(name)
    device.close()
    with pytest.raises(DeviceError, match="unplugged"):
        for _ in range(3000):
            port.read()
    port.close()
