"""How fast the stream's bytes become samples, beside a loop that takes one sample at a time."""

import sys
import time

import doublewell as dw
from doublewell.contract.frames import (
    SAMPLES_PER_FRAME,
    STREAM_SAMPLE,
    STREAM_TRAILER,
    STREAM_WORD_BYTES,
    Frame,
    FrameParser,
    Kind,
)
from doublewell.controller import device_of

FRAMES, CHUNK, LEAST_SPEED = 40_000, 16_384, 10e6


def captured(ctl):
    """Real frames from the emulator, repeated and renumbered for the stream after this one."""
    with device_of(ctl).streaming(40) as stream:
        ctl.wait(0.1)
        bodies = [frame.payload[:-STREAM_WORD_BYTES] for frame in device_of(ctl).link.inbox.packets]
    frames = []
    for number in range(FRAMES):
        fields = {"index": number * SAMPLES_PER_FRAME, "epoch": stream._epoch + 1}
        trailer = STREAM_TRAILER.pack(**fields).to_bytes(STREAM_WORD_BYTES, "little")
        frames.append(bytes(Frame(Kind.SAMPLES, 0, bodies[number % len(bodies)] + trailer)))
    return b"".join(frames)


def decoded(ctl, data):
    with device_of(ctl).streaming(40) as stream:
        start, count = time.process_time(), 0
        for place in range(0, len(data), CHUNK):
            device_of(ctl).link.inbox._sort(data[place : place + CHUNK])
            count += len(stream.remainder(CHUNK))
        elapsed = time.process_time() - start
    assert count == FRAMES * SAMPLES_PER_FRAME
    return len(data) / elapsed


def one_by_one(data):
    start = time.process_time()
    for frame in FrameParser().feed(data):
        for place in range(0, SAMPLES_PER_FRAME * STREAM_WORD_BYTES, STREAM_WORD_BYTES):
            word = frame.payload[place : place + STREAM_WORD_BYTES]
            STREAM_SAMPLE.unpack(int.from_bytes(word, "little"))
    return len(data) / (time.process_time() - start)


def main():
    with dw.connect("sim://?clock=realtime") as ctl:
        data = captured(ctl)
        speed = decoded(ctl, data)
    baseline = one_by_one(data[: len(data) // 10])
    print(
        f"Decoding, from bytes to volts: {speed / 1e6:.0f} MB/s; a sample at a time, "
        f"{baseline / 1e6:.1f} MB/s (target: {LEAST_SPEED / 1e6:.0f} MB/s)"
    )
    return speed >= LEAST_SPEED


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
