"""The ``ssh://root@host`` port: a Red Pitaya, through ssh's own input and output."""

import json
import queue
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from importlib.resources import files
from typing import IO, cast

from ..contract.mailbox import LOCK_FILE, MAILBOX
from ..contract.remote import MAKERS_NOTE, REFUSE_WHILE_BOOTING, ssh_command, ssh_failure
from ..support.errors import DeviceError
from ..support.progress import terminal_released
from .ports import NetworkPort

__all__ = ["open_port"]

_READY = "doublewell bridge ready"
_NO_MAILBOX = (
    "the FPGA refused an access, so another design has taken this one's place, perhaps that of the "
    "maker's streaming app. Close that, and run `doublewell flash`"
)
_READ_SECONDS = 0.02
_EXIT_SECONDS = 2.0
_QUEUED_CHUNKS = 1024  # past this the board waits, and counts what it loses


class SshPort(NetworkPort):
    """The bytes of a bridge that runs at the far end of one ssh process."""

    def __init__(self, url: str) -> None:
        source = files(__package__).joinpath("bridge.py").read_text(encoding="ascii")
        arguments = [json.dumps(MAILBOX._asdict()), LOCK_FILE, MAKERS_NOTE, _READY]
        bridge = shlex.join(["python3", "-c", source, *arguments])
        command = ssh_command(url, f"{REFUSE_WHILE_BOOTING}exec {bridge}")

        self._url = url
        self._chunks: queue.Queue[bytes] = queue.Queue(_QUEUED_CHUNKS)
        self._closed = False
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the port)
        try:
            self._ssh = _start_deaf_to_interrupts(command, self._messages)
        except OSError as error:
            self._messages.close()
            raise DeviceError(f"cannot run {command[0]}: {error}") from error
        self._input = cast(IO[bytes], self._ssh.stdin)
        self._output = cast(IO[bytes], self._ssh.stdout)
        self._pump = threading.Thread(target=self._queue_output, name="ssh", daemon=True)
        try:
            self._await_bridge()
        except BaseException:
            self._ssh.terminate()
            self.close()
            raise
        self._pump.start()

    def read(self) -> bytes:
        """Whatever has arrived, or nothing after a short wait."""
        ended = not self._pump.is_alive()
        chunks = []
        with suppress(queue.Empty):
            chunks.append(self._chunks.get(timeout=_READ_SECONDS))
            for _ in range(self._chunks.qsize()):
                chunks.append(self._chunks.get_nowait())
        if ended and not chunks:
            raise self._gone()
        return b"".join(chunks)

    def write(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._input.write(rest) :]
        except (OSError, ValueError):
            raise self._gone() from None

    def close(self) -> None:
        """End the bridge. The FPGA carries on as it is."""
        if self._closed:
            return
        self._closed = True
        self._input.close()
        try:
            self._ssh.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._ssh.kill()
            self._ssh.wait()
        if self._pump.is_alive():
            self._pump.join(_EXIT_SECONDS)
        self._output.close()
        self._messages.close()

    def _await_bridge(self) -> None:
        # No time limit: someone may be typing a password. A login script may print first.
        for line in iter(self._output.readline, b""):
            if line.endswith(_READY.encode() + b"\n"):
                return
        raise self._gone()

    def _queue_output(self) -> None:
        # A thread, because Windows cannot wait on a pipe with a timeout.
        with suppress(OSError, ValueError):
            while chunk := self._output.read(1 << 16):
                while not self._closed:
                    with suppress(queue.Full):
                        self._chunks.put(chunk, timeout=_READ_SECONDS)
                        break

    def _gone(self) -> DeviceError:
        with suppress(subprocess.TimeoutExpired):
            self._ssh.wait(_EXIT_SECONDS)
        try:
            self._messages.seek(0)
            said = self._messages.read().decode(errors="replace").strip()
        except ValueError:
            return DeviceError(f"{self._url} is closed")
        if "Bus error" in said:
            said = _NO_MAILBOX
        silence = f"the connection ended without a message (status {self._ssh.returncode})"
        return ssh_failure(self._url, said or silence)


def _start_deaf_to_interrupts(command: list[str], stderr: IO[bytes]) -> subprocess.Popen[bytes]:
    """Ctrl-C must leave ssh running, so that the interrupted program can still stop the output."""

    def start(flags: int) -> subprocess.Popen[bytes]:
        pipe = subprocess.PIPE
        return subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=stderr, bufsize=0, creationflags=flags
        )

    if sys.platform == "win32":
        return start(subprocess.CREATE_NEW_PROCESS_GROUP)
    # The child inherits the mask. A session of its own would cost it the password prompt.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return start(0)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def open_port(url: str) -> SshPort:
    """Log in to ``ssh://[user@]host[:port]`` and return once the bridge is up."""
    with terminal_released():
        return SshPort(url)
