"""Ports with something else at the other end, or nothing."""

import contextlib
import os
import random
import select
import socket
import sys
import threading
import time

import pytest

import doublewell as dw
from doublewell.contract.frames import BAUD_RATES, Frame, FrameParser, Kind
from doublewell.contract.registers import IDENTITY
from doublewell.controller import Controller
from doublewell.link.link import Link
from tests.host.link.rig import SLOW, Served, Wire, add_to_word, by_frame, needs_terminals

NOISE = random.Random(0)
PEERS = {
    "silent": (lambda heard: b"", "nothing answers"),
    "zeros": (lambda heard: bytes(200), "not a doublewell device"),
    "noise": (lambda heard: NOISE.randbytes(200), "not a doublewell device"),
    "console": (lambda heard: heard and heard + b"\r\nlogin: ", "may be a login console"),
}


def assert_only_greeted(heard):
    assert {frame.kind for frame in FrameParser().feed(heard)} <= {Kind.HELLO}
    assert not set(heard) & set(b"\r\n"), "a shell would run what it was sent"


class Peer:
    """A port on a clock of its own."""

    def __init__(self, answer):
        self.heard, self.time, self.closed = b"", 0.0, False
        self._answer, self._new = answer, b""

    def now(self):
        return self.time

    def read(self, seconds=1.0):
        self.time += min(max(seconds, 1e-6), 0.01)
        new, self._new = self._new, b""
        return self._answer(new)

    def write(self, data):
        self.heard, self._new = self.heard + data, self._new + data

    def close(self):
        self.closed = True


@pytest.mark.parametrize("name", PEERS)
def test_a_foreign_peer_is_refused_within_3_s(name):
    answer, message = PEERS[name]
    peer = Peer(answer)
    with pytest.raises(dw.DeviceError, match=message):
        Controller(Link(peer, "the peer"))
    assert peer.time < 3 and peer.closed and peer.heard
    assert_only_greeted(peer.heard)


@contextlib.contextmanager
def terminal_with(answer):
    """The path of a terminal, and the bytes that its peer heard. With None, it never reads."""
    import tty

    def serve():
        while not stop.wait(0.01):
            new = os.read(ours, 1 << 16) if select.select([ours], [], [], 0)[0] else b""
            heard.extend(new)
            with contextlib.suppress(BlockingIOError):
                os.write(ours, answer(new))

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    heard, stop = bytearray(), threading.Event()
    thread = threading.Thread(target=serve if answer else stop.wait)
    thread.start()
    try:
        yield os.ttyname(theirs), heard
    finally:
        stop.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@needs_terminals
@pytest.mark.parametrize("name", [*PEERS, "deaf"])
def test_a_foreign_peer_on_a_terminal(name):
    answer, message = PEERS.get(name, (None, "nothing answers"))
    with terminal_with(answer) as (path, heard):
        began = time.monotonic()
        with pytest.raises(dw.DeviceError, match=message):
            dw.connect(path)
        assert time.monotonic() - began < 15
    assert_only_greeted(bytes(heard))


def version_two(frame):
    """A later version may also have more to say of itself."""
    return add_to_word(Frame(frame.kind, frame.tag, frame.payload + bytes(8)), 4, 1)


def test_another_protocol_version_is_named():
    wire = Wire()
    wire.down = by_frame(version_two)
    with pytest.raises(dw.DeviceError, match="protocol version 2, and this host version 1"):
        wire.connect()
    assert wire.now() < 3 and [frame.kind for frame in wire.commands] == [Kind.HELLO]


@needs_terminals
def test_a_refused_port_is_let_go():
    with Served() as served:
        served.down = by_frame(version_two)
        for _ in range(2):
            with pytest.raises(dw.DeviceError, match="protocol version 2"):
                dw.connect(served.path)
        assert not served.written()


def at_one_rate(served, rate):
    """Bytes pass at that rate, and come out as zeros at any other. Returns whether it is set."""
    import termios

    def matching():
        return served.speed() == getattr(termios, f"B{rate}")

    served.up = lambda data: data if matching() else bytes(len(data))
    return matching


only_linux_has_these_rates = pytest.mark.skipif(sys.platform != "linux", reason="termios rates")


@only_linux_has_these_rates
@pytest.mark.parametrize("rate", BAUD_RATES)
def test_the_baud_rate_is_found(rate, monkeypatch):
    monkeypatch.setattr("doublewell.link.link.HANDSHAKE_SECONDS", 30)
    with Served() as served:
        matching = at_one_rate(served, rate)
        with dw.connect(served.path) as ctl:
            assert matching() and ctl.set(v1=0.25).v1 == 0.25


@only_linux_has_these_rates
def test_an_answer_that_comes_during_the_next_rate_still_tells_its_own(monkeypatch):
    def late(data):
        held.extend(data)
        if held and not matching():
            served.down = bytes
            return bytes(held)
        return b""

    monkeypatch.setattr("doublewell.link.link.HANDSHAKE_SECONDS", 30)
    with Served() as served:
        matching, held, served.down = at_one_rate(served, BAUD_RATES[0]), bytearray(), late
        with dw.connect(served.path) as ctl:
            assert matching() and ctl.set(v1=0.25).v1 == 0.25


def following(served, *, fastest, damaged_above):
    """A board that follows the host's rate, behind an adapter with these limits."""
    import termios

    rates = {getattr(termios, f"B{rate}"): rate for rate in BAUD_RATES}

    def answer(frame):
        rate = rates[served.speed()]
        if rate > fastest or (rate > damaged_above and len(frame.payload) > 500):
            return None
        if frame.payload.startswith(b"DWEL"):
            frame = add_to_word(frame, 4 * IDENTITY["board_0"].address, 1)
            return add_to_word(frame, 4 * IDENTITY["link_rate"].address, rate // 10)
        return frame

    served.down = by_frame(answer)


@only_linux_has_these_rates
@pytest.mark.parametrize(
    ("fastest", "damaged_above", "taken"), [(4e6, 4e6, 4e6), (3e6, 4e6, 3e6), (4e6, 2e6, 2e6)]
)
def test_the_fastest_rate_that_works_is_taken(fastest, damaged_above, taken, monkeypatch):
    monkeypatch.setattr("doublewell.link.link._RETRY_SECONDS", 0.5)
    monkeypatch.setattr("doublewell.link.trials._ANSWER_SECONDS", 0.5)
    with Served("sim://?clock=1.25e6") as served:
        following(served, fastest=fastest, damaged_above=damaged_above)
        with dw.connect(served.path) as ctl:
            assert ctl.identity.link_rate == taken / 10 and ctl.set(v1=0.25).v1 == 0.25


@only_linux_has_these_rates
def test_a_cable_that_is_bad_at_every_rate_is_warned_of():
    with Served() as served:
        following(served, fastest=4e6, damaged_above=0)
        with pytest.warns(dw.DoublewellWarning, match="no slower rate does better"):
            ctl = dw.connect(served.path)
        with ctl:
            assert ctl.set(v1=0.25).v1 == 0.25


@needs_terminals
def test_what_is_not_a_port(tmp_path):
    (tmp_path / "notes.txt").write_text("kept")
    for port, message in [
        (tmp_path / "ttyUSB9", "no such port.*The emulator is sim://"),
        (tmp_path / "notes.txt", "not a serial port"),
        (tmp_path, "not a serial port"),
        ("nonsense://", "cannot open nonsense://"),
        ("loop://", "not a doublewell device"),
        ("", "no such port"),
    ]:
        with pytest.raises(dw.DeviceError, match=message):
            dw.connect(port)
    assert (tmp_path / "notes.txt").read_text() == "kept"
    with pytest.raises(dw.SettingError, match="port must be text"):
        dw.connect(5)


def test_the_port_falls_back_on_the_environment(monkeypatch):
    monkeypatch.setenv("DOUBLEWELL_PORT", "sim://?clock=3e5")
    with dw.connect() as ctl:
        assert ctl.identity.clock == 300_000


def test_a_device_behind_a_socket():
    def serve():
        wire = Wire(SLOW)
        with server.accept()[0] as client, contextlib.suppress(ConnectionError):
            while True:
                if select.select([client], [], [], 0.002)[0]:
                    if not (data := client.recv(1 << 16)):
                        return
                    wire.write(data)
                client.sendall(wire.read(0.005))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        with dw.connect(f"socket://127.0.0.1:{server.getsockname()[1]}") as ctl:
            assert ctl.set(v1=0.25).v1 == 0.25
            assert len(ctl.record(0.2, rate=5000)) == 1000
        thread.join()
