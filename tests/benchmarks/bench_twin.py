"""The ideal twin's steps per second, beside NumPy and a plain C++ loop on the same protocol."""

import ctypes
import math
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import doublewell as dw
from docs.generate.markdown import table
from doublewell.potentials import harmonic, quartic
from doublewell_sim.emulator.compiler import compile_library

STEP, STEPS, CYCLES, Q = 0.025, 8000, 10_000, 10.0
F0 = 1 / math.tau
MERGE = dw.Protocol(x1=5).ramp(STEP * STEPS, x1=0)
BLEND = dw.Protocol(potential=quartic(0.5), second=harmonic()).ramp(STEP * STEPS, blend=1)


def with_numpy():
    rng, keep = np.random.default_rng(1), math.exp(-STEP / Q)
    (x, v), work = rng.standard_normal((2, CYCLES)), 0.0
    x += 5
    for step in range(STEPS):
        v += (np.copysign(5 - 5 * step / STEPS, x) - x) * STEP
        x += v * STEP / 2
        v = keep * v + math.sqrt(1 - keep**2) * rng.standard_normal(CYCLES)
        x += v * STEP / 2
        work += np.abs(x).mean() * 5 / STEPS
    return work - 12.5


def compiled_loop(folder):
    source = str(Path(__file__).with_name("plain_loop.cpp"))
    loop = ctypes.CDLL(str(compile_library(Path(folder), lambda _: ["-O2", source]))).mean_work
    loop.restype, loop.argtypes = ctypes.c_double, [ctypes.c_long] * 2 + [ctypes.c_double] * 2
    return lambda: loop(CYCLES, STEPS, STEP, Q)


def twin(protocol, **friction):
    dw.simulate(protocol, f0=F0, q=Q, cycles=1, **friction)
    return lambda: dw.simulate(protocol, f0=F0, q=Q, cycles=CYCLES, seed=1, **friction).work


def paces(job):
    """Million steps for each second of CPU time, and of the clock; and the mean work."""
    cpu, wall = time.process_time(), time.perf_counter()
    work = job()
    spent = np.array([time.process_time() - cpu, time.perf_counter() - wall])
    return *(CYCLES * STEPS / spent / 1e6), work


def main():
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "The twin, merging two wells": twin(MERGE),
            "The same in NumPy": with_numpy,
            "The same in plain C++": compiled_loop(folder),
            "The twin, blending two potentials": twin(BLEND),
            "The twin, merging in air": twin(MERGE, air=0.67),
        }
        found = {name: paces(job) for name, job in jobs.items()}
    headings = ["Million steps a second", "A core", f"All {os.cpu_count()}", "Work (kT)"]
    print(
        table(headings, ([n, f"{a:.0f}", f"{b:.0f}", f"{w:.2f}"] for n, (a, b, w) in found.items()))
    )
    ours, *baselines = (core for core, _, _ in list(found.values())[:3])
    met = ours > max(baselines)
    print("target, faster than both baselines on one core:", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
