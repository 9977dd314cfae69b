"""Time and memory to analyse a 100 s record, beside SciPy's Welch spectrum of the same samples."""

import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from doublewell.analysis import analyze, analyze_file, fit_resonance
from doublewell.recording import RecordingWriter
from tests.host.analysis.langevin import free, white
from tests.host.analysis.records import FLOOR, RATE, SIGMA0, double_well, recording, streamed

SECONDS, TARGET_SECONDS, TARGET_BYTES = 100, 10.0, 1e9


def measure(name, job, held):
    """Print and return CPU seconds, and peak bytes with the `held` bytes of the input."""
    start = time.process_time()
    job()
    seconds = time.process_time() - start
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] + held
    tracemalloc.stop()
    print(f"{name:<40}{seconds:6.2f} s {peak / 1e6:6.0f} MB")
    return seconds, peak


def measure_file(record, copies):
    with tempfile.TemporaryDirectory() as folder:
        with RecordingWriter(path := Path(folder) / "long.h5") as writer:
            for start in range(0, copies * len(record), len(record)):
                stop = start + len(record)
                writer.append(replace(record, index=record.index + start, start=start, stop=stop))
        return measure(f"analyze_file, {copies * SECONDS} s", lambda: analyze_file(path), 0)


def main():
    rng, size = np.random.default_rng(0), round(SECONDS * RATE)
    short = streamed(rng, double_well(rng, x1=1, copies=100, radians=300), mode=0.05)

    def repeated(samples):
        x, output = (np.resize(values, samples) for values in (short.x, short.output))
        return recording(x, output, calibration=short.calibration, **short.settings)

    record, live = repeated(size), repeated(round(3 * RATE))
    off = SIGMA0 * (free(rng, size, RATE) + white(rng, size, FLOOR, RATE))
    held = 4 * record.x.nbytes
    print(f"{SECONDS} s at {RATE:g} S/s; CPU time, and peak memory with the record itself")
    measure("baseline: scipy.signal.welch", lambda: signal.welch(record.x, nperseg=1 << 14), held)
    figures = [
        measure("analyze", lambda: analyze(record), held),
        measure("analyze, positions alone", lambda: analyze(record.x, RATE), held),
        measure("fit_resonance, feedback off", lambda: fit_resonance(off, RATE), held),
    ]
    measure("analyze, 3 s", lambda: analyze(live), 4 * live.x.nbytes)
    short_peak, long_peak = (measure_file(record, copies)[1] for copies in (1, 10))
    met = all(seconds < TARGET_SECONDS and peak < TARGET_BYTES for seconds, peak in figures)
    met = met and long_peak < 1.2 * short_peak
    print(
        f"target, {TARGET_SECONDS:g} s and {TARGET_BYTES / 1e9:g} GB, flat for a file:",
        "met" if met else "MISSED",
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
