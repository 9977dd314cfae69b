"""What ssh asks on the terminal stays in sight, with a stand-in for it and with OpenSSH."""

import getpass
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from doublewell_sim.emulator.machine import Machine
from tests.host.fake_board import FakeBoard, install

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")

INFO = [sys.executable, "-m", "doublewell", "info", "--port"]
SSH, KEYGEN = shutil.which("ssh"), shutil.which("ssh-keygen")
SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
ERASING = re.compile(rb"\x1b\[\d*[KA]")
_ASKING = """
import getpass, os, sys
if getpass.getpass("root@board's password: ") != "secret":
    sys.exit("Permission denied (publickey,password).")
os.execv(sys.argv[0] + "-open", sys.argv)
"""


@pytest.fixture
def board(tmp_path, monkeypatch):
    machine = Machine(clock=2_000_000)

    def respond(received):
        machine.receive(received)
        return machine.run(20_000)

    board = FakeBoard(tmp_path, monkeypatch)
    (board.bin / "ssh").rename(board.bin / "ssh-open")
    monkeypatch.setenv("TERM", "xterm")
    with board.serving(respond):
        yield board


@contextmanager
def on_a_terminal(url):
    """Gives a function that types its first argument, and returns all up to its second."""
    ours, theirs = os.openpty()
    login = "import os, sys; os.login_tty(int(sys.argv[1])); os.execv(sys.argv[2], sys.argv[2:])"
    command = [sys.executable, "-c", login, str(theirs), *INFO, url]
    with subprocess.Popen(command, pass_fds=[theirs]) as process:

        def converse(typed, awaited):
            os.write(ours, typed)
            shown, deadline = b"", time.monotonic() + 60
            while awaited not in shown:
                assert time.monotonic() < deadline, shown
                shown += os.read(ours, 4096) if select.select([ours], [], [], 1)[0] else b""
            # A display that is still running draws ten times a second.
            for _ in range(4):
                shown += os.read(ours, 4096) if select.select([ours], [], [], 0.15)[0] else b""
            return shown

        try:
            yield converse
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def stays(prompt, shown):
    return not ERASING.search(shown.partition(prompt)[2])


def test_the_prompt_is_not_erased_and_the_command_goes_on(board):
    install(board.bin / "ssh", _ASKING)
    with on_a_terminal("ssh://root@board.invalid") as converse:
        assert stays(b"password:", converse(b"", b"password:"))
        assert b"emulator" in converse(b"secret\n", b"latency by the table")


@pytest.fixture
def served(board):
    """The address of an sshd that takes this test's key alone, and runs the board's shell."""
    if not (SSH and SSHD and KEYGEN):
        pytest.skip("needs OpenSSH's client and server")
    root = board.root
    for name, phrase in (("host", ""), ("key", "secret")):
        subprocess.run([KEYGEN, "-q", "-t", "ed25519", "-N", phrase, "-f", root / name], check=True)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    shell = f'FAKE_BOARD={root} PATH={board.bin} {board.bin}/ssh-open "$SSH_ORIGINAL_COMMAND"'
    options = [f"ListenAddress 127.0.0.1:{port}", f"HostKey {root}/host", "PidFile none"]
    options += [f"AuthorizedKeysFile {root}/key.pub", "StrictModes no", f"ForceCommand {shell}"]
    options += ["PasswordAuthentication yes", "KbdInteractiveAuthentication no"]
    board.write("sshd_config", "\n".join(options))
    known = board.write("known", f"[127.0.0.1]:{port} {(root / 'host.pub').read_text()}")
    client = f"-F none -o UserKnownHostsFile={known} -o IdentitiesOnly=yes -o IdentityAgent=none"
    install(board.bin / "ssh", f'exec {SSH} {client} -i {root}/key "$@"', "/bin/sh")
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)  # noqa: PTH103
    command = [SSHD, "-D", "-e", "-f", root / "sshd_config"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as server:
        assert b"listening" in server.stderr.readline()
        yield f"ssh://{getpass.getuser()}@127.0.0.1:{port}"
        server.terminate()


@pytest.mark.verify
def test_opensshs_own_prompts_stay_and_the_command_goes_on(served):
    """No account has a password that a test may know, so it is the key's that lets it in."""
    with on_a_terminal(served) as converse:
        converse(b"", b"passphrase")
        assert stays(b"password:", converse(b"\n", b"password:"))
    with on_a_terminal(served) as converse:
        assert stays(b"passphrase", converse(b"", b"passphrase"))
        assert b"emulator" in converse(b"secret\n", b"latency by the table")


@pytest.mark.verify
def test_with_no_terminal_openssh_fails_at_once_and_the_cure_is_named(served, monkeypatch):
    for name in ("DISPLAY", "SSH_ASKPASS", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    done = subprocess.run(
        [*INFO, served], capture_output=True, text=True, start_new_session=True, timeout=60
    )
    assert done.returncode and re.search(r"`ssh-copy-id -p \d+ \S+@127.0.0.1`", done.stderr)
