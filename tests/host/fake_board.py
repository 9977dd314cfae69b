"""A Red Pitaya made of a folder, and an `ssh` that goes there and nowhere else."""

import json
import mmap
import shutil
import sys
import threading
from contextlib import contextmanager

from doublewell.contract.mailbox import MAILBOX

# Runs the remote command in a local shell, with the board's paths moved into the folder.
_SSH = """
import json, os, re, sys
root = os.environ["FAKE_BOARD"]
with open(root + "/ssh.log", "a") as log:
    print(json.dumps(sys.argv[1:]), file=log)
if "FAKE_SSH_FAILS" in os.environ:
    print(os.environ["FAKE_SSH_FAILS"], file=sys.stderr)
    sys.exit(255)
print("Welcome, says a login script", flush=True)
paths = r"/(dev|sys|run|opt|proc)/|/tmp/loaded_"
command = re.sub(paths, lambda match: root + match[0], sys.argv[-1])
if "FAKE_SSH_CUTS_AT" in os.environ:
    command = "head -c %s | (%s)" % (os.environ["FAKE_SSH_CUTS_AT"], command)
os.execv("/bin/sh", ["sh", "-c", command])
"""
# Answers with the file that has the question's name, if a test has written one.
_SYSTEMCTL = """
echo "$@" >>"$FAKE_BOARD/systemctl.log"
[ ! -f "$FAKE_BOARD/$1" ] || cat "$FAKE_BOARD/$1"
"""
_SHELL_TOOLS = ("cat", "cp", "flock", "head", "mktemp", "rm", "wc")


def install(path, source, interpreter=f"{sys.executable} -IS"):
    """Write an executable stand-in."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!{interpreter}\n{source}")
    path.chmod(0o755)


class FakeBoard:
    """Takes over PATH, so that no real ssh, loader or systemctl can be reached."""

    def __init__(self, root, monkeypatch):
        self.root = root
        self.bin = root / "bin"
        install(self.bin / "ssh", _SSH)
        install(self.bin / "systemctl", _SYSTEMCTL, "/bin/sh")
        (self.bin / "python3").symlink_to(sys.executable)
        for tool in _SHELL_TOOLS:
            if found := shutil.which(tool):
                (self.bin / tool).symlink_to(found)
        monkeypatch.setenv("PATH", str(self.bin))
        monkeypatch.setenv("FAKE_BOARD", str(root))
        monkeypatch.setenv("TMPDIR", str(root))

        self.write("run/lock/.keep", "")
        self.write("proc/uptime", "60.25 110.00\n")
        self.write("sys/class/fpga_manager/fpga0/state", "operating\n")
        with self.write("dev/mem", "").open("r+b") as memory:
            memory.truncate(MAILBOX.address + 4 * MAILBOX.words)  # sparse
            window = mmap.mmap(memory.fileno(), 4 * MAILBOX.words, offset=MAILBOX.address)
        self.bytes = memoryview(window)
        self.words = self.bytes.cast("I")
        self.words[MAILBOX.magic_at] = MAILBOX.magic

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def ssh_calls(self):
        log = self.root / "ssh.log"
        return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    @contextmanager
    def serving(self, respond):
        """Play the logic's side of the mailbox. `respond` maps bytes in to bytes out."""
        stop = threading.Event()

        def serve():
            pending = b""
            while not stop.wait(0.001):
                pending += respond(self._take())
                pending = pending[self._put(pending) :]

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _take(self):
        written = self.words[MAILBOX.to_device_written_at]
        taken = self.words[MAILBOX.to_device_taken_at]
        indices = range(taken, taken + (written - taken) % MAILBOX.counter_modulus)
        data = bytes(
            self.words[MAILBOX.to_device_at + i % MAILBOX.to_device_bytes] for i in indices
        )
        self.words[MAILBOX.to_device_taken_at] = written
        return data

    def _put(self, data):
        written = self.words[MAILBOX.to_host_written_at]
        waiting = (written - self.words[MAILBOX.to_host_taken_at]) % MAILBOX.counter_modulus
        data = data[: MAILBOX.to_host_bytes - waiting]
        ring = self.bytes[4 * MAILBOX.to_host_at :]
        at = written % MAILBOX.to_host_bytes
        head, tail = data[: len(ring) - at], data[len(ring) - at :]
        ring[at : at + len(head)], ring[: len(tail)] = head, tail
        self.words[MAILBOX.to_host_written_at] = (written + len(data)) % MAILBOX.counter_modulus
        return len(data)
