"""The stream as its description has it: three boxcars, one result in R, a shift and rounding."""

from itertools import accumulate

from doublewell.contract.frames import (
    SAMPLES_PER_FRAME,
    STREAM_SAMPLE,
    STREAM_TRAILER,
    STREAM_WORD_BYTES,
)
from tests.gateware.integers import at, clamp

UNSETTLED = 4
PIPELINE = 3


def boxcars(values, factor):
    for _ in range(3):
        sums = list(accumulate(values))
        values = [total - at(sums, n - factor) for n, total in enumerate(sums)]
    return [values[n - PIPELINE] for n in range((UNSETTLED + 1) * factor - 1, len(values), factor)]


def decimated(channels, factor, shifts):
    """For each result, its fields and whether one of them saturated."""
    columns = {}
    for name, number in STREAM_SAMPLE.fields.items():
        scale, divisor = 2 ** (number.fraction - 15), 2 ** shifts[name]
        sums = boxcars(channels[name], factor)
        columns[name] = [(2 * total * scale + divisor) // (2 * divisor) for total in sums]
    results = []
    for values in zip(*columns.values(), strict=True):
        exact = dict(zip(columns, values, strict=True))
        fields = {name: clamp(exact[name], STREAM_SAMPLE.fields[name].width) for name in exact}
        results.append((fields, fields != exact))
    return results


def differences(values):
    return [value - at(values, n - 1) for n, value in enumerate(values)]


def opened(frame):
    """A sample frame's samples and its trailer."""
    *samples, trailer = (
        int.from_bytes(frame.payload[start : start + STREAM_WORD_BYTES], "little")
        for start in range(0, len(frame.payload), STREAM_WORD_BYTES)
    )
    assert len(samples) == SAMPLES_PER_FRAME
    return [STREAM_SAMPLE.unpack(sample) for sample in samples], STREAM_TRAILER.unpack(trailer)
