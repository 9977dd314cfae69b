"""The ssh:// port and the real bridge, against a stand-in for ssh and for the board."""

import ast
import os
import random
import signal
import struct
import sys
import time
from contextlib import closing
from importlib.resources import files

import pytest

from doublewell.contract.frames import ENTRY, PROTOCOL_VERSION, Frame, FrameParser, Kind
from doublewell.contract.mailbox import LOCK_FILE, MAILBOX
from doublewell.contract.registers import IDENTITY, MAGIC
from doublewell.contract.remote import MAKERS_NOTE
from doublewell.link.link import Link
from doublewell.link.ssh import open_port
from doublewell.support.errors import DeviceError, SettingError
from tests.host.fake_board import FakeBoard

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are scripts")

URL = "ssh://root@board.invalid"


@pytest.fixture
def board(tmp_path, monkeypatch):
    return FakeBoard(tmp_path, monkeypatch)


def read(port, count):
    data, deadline = b"", time.monotonic() + 60
    while len(data) < count and time.monotonic() < deadline:
        data += port.read()
    return data


def bridge_pid(board):
    return int((board.root / LOCK_FILE.lstrip("/")).read_text())


def test_every_byte_crosses_in_order_while_rings_and_counters_wrap(board):
    data = random.Random(1).randbytes(70_001)

    def triple(received):
        return bytes(byte for byte in received for _ in range(3))

    with board.serving(triple), closing(open_port(URL)) as port:
        assert port.read() == b""
        port.write(data)
        assert read(port, 3 * len(data)) == triple(data)


def test_a_new_connection_gets_nothing_that_an_old_one_left(board):
    board.words[MAILBOX.to_host_written_at] = 1234
    with board.serving(bytes):
        for message in (b"one", b"\n~.\x03\x04\r\n"):
            with closing(open_port(URL)) as port:
                port.write(message)
                assert read(port, len(message)) == message


def test_a_second_bridge_is_refused_and_the_first_carries_on(board):
    with board.serving(bytes), closing(open_port(URL)) as port:
        with pytest.raises(DeviceError, match=f"in use.*kill {bridge_pid(board)}"):
            open_port(URL)
        port.write(b"still here")
        assert read(port, 10) == b"still here"


def test_an_interrupt_leaves_the_link_up(board):
    with board.serving(bytes), closing(open_port(URL)) as port:
        os.kill(bridge_pid(board), signal.SIGINT)  # the stand-in ssh has become the bridge
        port.write(b"off")
        assert read(port, 3) == b"off"
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_another_design_is_refused_and_not_written_to(board):
    board.words[MAILBOX.magic_at] = 0
    board.words[MAILBOX.to_host_written_at] = 7
    with pytest.raises(DeviceError, match="doublewell flash"):
        open_port(URL)
    assert board.words[MAILBOX.to_host_taken_at] == 0


def test_an_empty_fpga_is_not_touched(board):
    board.write("sys/class/fpga_manager/fpga0/state", "unknown\n")
    (board.root / "dev/mem").unlink()
    with pytest.raises(DeviceError, match="doublewell flash"):
        open_port(URL)


@pytest.mark.parametrize(
    ("question", "answer"), [("is-system-running", "starting"), ("is-active", "active")]
)
def test_a_board_that_is_still_starting_is_not_touched(board, question, answer):
    board.write(question, answer)
    board.words[MAILBOX.to_host_written_at] = 7
    with pytest.raises(DeviceError, match=r"still starting.*wait a minute"):
        open_port(URL)
    assert board.words[MAILBOX.to_host_taken_at] == 0
    board.write("proc/uptime", "200.50 380.00\n")
    open_port(URL).close()


def test_a_design_of_the_makers_that_may_not_answer_is_not_read(board):
    board.write(MAKERS_NOTE.lstrip("/"), "stream_app")
    (board.root / "dev/mem").unlink()
    with pytest.raises(DeviceError, match=r"`stream_app`, which is not safe.*doublewell flash"):
        open_port(URL)


def test_a_bus_error_is_explained(board):
    with closing(open_port(URL)) as port:
        # The mapping then reaches past the file's end, where an access is a bus error.
        os.truncate(board.root / "dev/mem", 0)
        with pytest.raises(DeviceError, match=r"refused an access.*doublewell flash"):
            read(port, 1)


class Throttled:
    """Answers every read at once, and lets the answers out at `rate` bytes a second."""

    def __init__(self, rate):
        self._rate, self._parser, self._waiting = rate, FrameParser(), b""
        self._last = time.monotonic()
        self.kinds = set()

    def __call__(self, received):
        for kind, tag, payload in self._parser.feed(received):
            self.kinds.add(kind)
            identity = {"magic": MAGIC, "protocol": PROTOCOL_VERSION, "link_rate": 11_520}
            words = [identity.get(name, 0) for name in IDENTITY] + [0] * 255
            count = ENTRY.unpack(payload)[1]
            reply = Frame(Kind.REPLY, tag, struct.pack(f"<{count}I", *words[:count]))
            self._waiting += bytes(reply)
        before, self._last = self._last, time.monotonic()
        count = int(self._rate * (self._last - before))
        data, self._waiting = self._waiting[:count], self._waiting[count:]
        return data


def test_the_link_finds_its_own_rate_by_reads_alone(board):
    device = Throttled(200_000)
    with board.serving(device), closing(Link(open_port(URL), URL)) as link:
        # A busy machine can only lower it.
        assert 11_520 < link.identity["link_rate"] <= 100_000
        assert link.read(IDENTITY)["magic"] == MAGIC
    assert device.kinds == {Kind.HELLO, Kind.READ}


def test_another_kind_of_computer_is_not_touched(board):
    (board.root / "sys/class/fpga_manager/fpga0/state").unlink()
    with pytest.raises(DeviceError, match="no Zynq FPGA"):
        open_port(URL)


def test_a_design_replaced_under_the_bridge_ends_the_link(board):
    port = open_port(URL)
    board.words[MAILBOX.magic_at] = 0
    with pytest.raises(DeviceError, match="doublewell flash"):
        read(port, 1)
    with pytest.raises(DeviceError, match="doublewell flash"):
        port.write(b"x")
    port.close()
    port.close()
    with pytest.raises(DeviceError, match="closed"):
        port.write(b"x")


def test_the_error_is_in_sshs_own_words(board, monkeypatch):
    monkeypatch.setenv("FAKE_SSH_FAILS", "Permission denied (publickey,password).")
    with pytest.raises(
        DeviceError,
        match=r"board.invalid: Permission denied \(publickey.*\n.*ssh-copy-id root@board",
    ):
        open_port(URL)


def test_a_missing_ssh_is_named(board):
    (board.bin / "ssh").unlink()
    with pytest.raises(DeviceError, match="install OpenSSH"):
        open_port(URL)


@pytest.mark.parametrize(
    ("url", "ending"),
    [
        ("ssh://Lab-Board.invalid", ["-l", "root", "--", "Lab-Board.invalid"]),
        ("ssh://me@board.invalid:2222/", ["-p", "2222", "-l", "me", "--", "board.invalid"]),
        ("ssh://[2001:db8::1]:22", ["-p", "22", "-l", "root", "--", "2001:db8::1"]),
        ('ssh://ren%C3%A9@l\'é "b" $x.invalid', ["-l", "rené", "--", 'l\'é "b" $x.invalid']),
    ],
)
def test_names_reach_ssh_as_text(board, url, ending):
    open_port(url).close()
    [arguments] = board.ssh_calls()
    assert arguments[-1 - len(ending) : -1] == ending


@pytest.mark.parametrize(
    "url",
    [
        "ssh://",
        "ssh://root@",
        "ssh://-board",
        "ssh://%2Dboard",
        "ssh://-me@board.invalid",
        "ssh://a%0Ab.invalid",
        "ssh://board.invalid:port",
        "ssh://board.invalid:0",
        "ssh://board.invalid/path",
        "ssh://[board",
        "ssh://root:secret@board.invalid",
    ],
)
def test_a_malformed_address_never_reaches_ssh(board, url):
    with pytest.raises(SettingError, match="must be like ssh://") as refusal:
        open_port(url)
    assert "secret" not in str(refusal.value)
    assert not board.ssh_calls()


def test_the_bridge_needs_only_an_old_standard_library():
    source = files("doublewell.link").joinpath("bridge.py").read_text()
    nodes = list(ast.walk(ast.parse(source, feature_version=(3, 5))))
    assert not any(isinstance(node, ast.JoinedStr) for node in nodes)
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert imported <= sys.stdlib_module_names
