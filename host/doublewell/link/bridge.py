"""Runs on a Red Pitaya: copies bytes between standard input and output and the FPGA's mailbox.

`doublewell.link.ssh` sends this file as the text of a command, so nothing is installed on the
board. It keeps to the standard library and to Python 3.5, which OS 1 has. Its arguments are the
mailbox's layout as JSON, the lock file, the file in which the board's system names its last design,
and the line to print once it is ready.
"""

import faulthandler
import json
import mmap
import os
import select
import sys
import time
from array import array
from pathlib import Path
from typing import Any

# With no design loaded nothing answers on the bus, and the first read would hang the board.
LOADED = {
    "/sys/class/fpga_manager/fpga0/state": "operating",
    "/sys/class/xdevcfg/xdevcfg/device/prog_done": "1",
}
NOT_OURS = "the FPGA does not hold this version's design: load it with `doublewell flash`"
STOCK_DESIGN = "v0.94"  # the only one of the maker's that is known to answer at our address
POLL_SECONDS = 0.001
BUSY_BYTES = 1024  # after so many, more are likely to be waiting already
LOCK_SECONDS = 1.0  # a bridge that has just been closed may still be on its way out


class Rings:
    """The processor's end of the mailbox. `words` is a view of 32-bit words."""

    def __init__(self, words: Any, layout: Any) -> None:
        self.words = words
        self.layout = layout
        self.check()
        self.written = self.get("to_device_written_at")
        # What an earlier bridge left unread is nobody's.
        self.taken = self.get("to_host_written_at")
        self.words[layout["to_host_taken_at"]] = self.taken

    def get(self, name: str) -> int:
        return int(self.words[self.layout[name]])

    def check(self) -> None:
        if self.get("magic_at") != self.layout["magic"]:
            sys.exit(NOT_OURS)

    def room(self) -> int:
        waiting = (self.written - self.get("to_device_taken_at")) % self.layout["counter_modulus"]
        return int(self.layout["to_device_bytes"] - waiting)

    def send(self, data: bytes) -> None:
        """Queue `data`, which must fit in `room()`."""
        start, size = self.layout["to_device_at"], self.layout["to_device_bytes"]
        for index, byte in enumerate(data, self.written):
            self.words[start + index % size] = byte
        self.written = (self.written + len(data)) % self.layout["counter_modulus"]
        self.words[self.layout["to_device_written_at"]] = self.written

    def receive(self) -> bytes:
        written = self.get("to_host_written_at")
        count = (written - self.taken) % self.layout["counter_modulus"]
        if not count:
            return b""
        start, size = self.layout["to_host_at"], self.layout["to_host_bytes"] // 4
        first = self.taken // 4 % size
        stop = first + (self.taken % 4 + count + 3) // 4
        # `tolist` reads one aligned word at a time, as device memory needs. A plain copy may not.
        words = self.words[start + first : start + min(stop, size)].tolist()
        words += self.words[start : start + max(stop - size, 0)].tolist()
        data = array("I", words).tobytes()[self.taken % 4 :][:count]
        self.words[self.layout["to_host_taken_at"]] = self.taken = written
        return data


def lock(path: str) -> None:
    """Hold `path` until this process ends."""
    import fcntl

    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                holder = os.read(descriptor, 20).decode().strip()
                sys.exit(
                    "the board is in use by another connection. Close that one; if its "
                    "computer is gone, run `kill " + holder + "` on the board"
                )
            time.sleep(0.05)
    os.ftruncate(descriptor, 0)
    os.write(descriptor, str(os.getpid()).encode())


def map_words(layout: Any, note: Path) -> Any:
    states = [
        Path(path).read_text().strip() == loaded
        for path, loaded in LOADED.items()
        if Path(path).exists()
    ]
    if not states:
        sys.exit("this machine has no Zynq FPGA: is the address a Red Pitaya's?")
    if not any(states):
        sys.exit(NOT_OURS)
    design = note.read_text().strip() if note.exists() else STOCK_DESIGN
    if design != STOCK_DESIGN:
        sys.exit(
            "the board's system has loaded its design `" + design + "`, which is not safe to "
            "read: close the app that uses it, and run `doublewell flash`"
        )
    memory = os.open("/dev/mem", os.O_RDWR | os.O_SYNC)
    return memoryview(mmap.mmap(memory, 4 * layout["words"], offset=layout["address"])).cast("I")


def copy(rings: Rings) -> None:
    """Until standard input ends."""
    pause = POLL_SECONDS
    while True:
        rings.check()
        room = rings.room()
        if select.select([0] if room else [], [], [], pause)[0]:
            data = os.read(0, room)
            if not data:
                return
            rings.send(data)
        data = rings.receive()
        pause = POLL_SECONDS if len(data) < BUSY_BYTES else 0
        while data:
            data = data[os.write(1, data) :]


def main(layout_json: str, lock_file: str, note: str, ready: str) -> None:
    faulthandler.enable()  # Else a refused access would end this without a word.
    layout = json.loads(layout_json)
    try:
        lock(lock_file)
        rings = Rings(map_words(layout, Path(note)), layout)
        os.write(1, ready.encode() + b"\n")
        copy(rings)
    except PermissionError as error:
        sys.exit(str(error) + ": log in as root")
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
