"""What the bridge costs for each word of the mailbox, beside a loop that takes one at a time.

It runs on this machine's processor and ordinary memory. The board's has not been tried.
"""

import mmap
import struct
import sys
import time

from doublewell.contract.mailbox import MAILBOX
from doublewell.link.bridge import Rings

ROUNDS, CHUNK, LEAST_GAIN = 2000, 8192, 2


class WordByWord(Rings):
    def receive(self):
        written = self.get("to_host_written_at")
        start, size = MAILBOX.to_host_at, MAILBOX.to_host_bytes // 4
        indices = range(self.taken // 4, (self.taken + CHUNK) // 4)
        words = [self.words[start + index % size] for index in indices]
        self.words[MAILBOX.to_host_taken_at] = self.taken = written
        return struct.pack(f"<{len(words)}I", *words)


def seconds_per_word(kind):
    words = memoryview(mmap.mmap(-1, 4 * MAILBOX.words)).cast("I")
    for index in range(MAILBOX.to_host_at, MAILBOX.words):
        words[index] = index * 0x9E3779B1 % 2**32
    words[MAILBOX.magic_at] = MAILBOX.magic
    rings = kind(words, MAILBOX._asdict())
    start = time.process_time()
    for number in range(1, ROUNDS + 1):
        words[MAILBOX.to_host_written_at] = number * CHUNK % MAILBOX.counter_modulus
        assert len(rings.receive()) == CHUNK
    return (time.process_time() - start) / (ROUNDS * CHUNK / 4)


def main():
    ours, baseline = (min(seconds_per_word(kind) for _ in range(3)) for kind in (Rings, WordByWord))
    print(f"bridge: {ours * 1e9:.0f} ns a word; word by word: {baseline * 1e9:.0f} ns")
    return baseline / ours >= LEAST_GAIN


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
