"""Reading a large text file and writing a long recording, each beside the bare library."""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np

from doublewell.importing import read_series
from doublewell.recording import RecordingWriter
from tests.host.recording.samples import block

ROWS = 2_000_000
RATE, BLOCK, SECONDS = 50_000, 2500, 120


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def text_is_fast(folder):
    x = np.random.default_rng(0).normal(0, 0.05, ROWS).tolist()
    text = "t (s),x (V)\n" + "".join(f"{i / RATE:.5f},{x[i]:.6e}\n" for i in range(ROWS))
    (folder / "points.csv").write_text(text)
    (folder / "commas.csv").write_text(text.replace(",", ";").replace(".", ","))
    bare = cpu_seconds(lambda: np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1))
    points = cpu_seconds(lambda: read_series(folder / "points.csv"))
    commas = cpu_seconds(lambda: read_series(folder / "commas.csv"))
    print(
        f"{ROWS:,} rows of text: {points:.2f} CPU s, {commas:.2f} with decimal commas; "
        f"numpy.loadtxt {bare:.2f} (target: within 4 times)"
    )
    return max(points, commas) < 4 * bare


def blocks(seconds):
    return (block(start, start + BLOCK) for start in range(0, seconds * RATE, BLOCK))


def record(path, seconds):
    with RecordingWriter(path, overwrite=True) as writer:
        for part in blocks(seconds):
            writer.append(part)


def record_unprotected(path):
    with h5py.File(path, "w") as file:
        names = ("index", "x", "v", "output")
        datasets = {name: file.create_dataset(name, (SECONDS * RATE,), "f8") for name in names}
        for part in blocks(SECONDS):
            for name, dataset in datasets.items():
                dataset[part.start : part.stop] = getattr(part, name)


def peak_megabytes(path, seconds):
    tracemalloc.start()
    record(path, seconds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def recording_is_cheap(folder):
    path = folder / "run.h5"
    bare = cpu_seconds(lambda: record_unprotected(path)) / SECONDS
    load = cpu_seconds(lambda: record(path, SECONDS)) / SECONDS
    short, long = peak_megabytes(path, SECONDS // 10), peak_megabytes(path, SECONDS)
    print(
        f"recording at 50 kS/s: {load:.1%} of a core; plain h5py {bare:.1%} (target: under 5 %)\n"
        f"its buffers' peak: {long:.1f} MB over {SECONDS} s; {short:.1f} MB over {SECONDS // 10} s "
        "(target: under twice as much)"
    )
    return load < 0.05 and long < 2 * short


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        met = [text_is_fast(Path(name)), recording_is_cheap(Path(name))]
    sys.exit(not all(met))
