"""Writes values.json from the model in langevin.cpp: `python -m tests.reference.generate`."""

import ctypes
import math
import subprocess
import tempfile
import zlib
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
W0 = 2 * math.pi * 1270
FLOOR = 3e-9
BLOCKS = 100

LOOPS = {
    "h=0.02": {"hysteresis": 0.02},
    **{f"h=0.15 x1={x1}": {"hysteresis": 0.15, "x1": x1} for x1 in (0.25, 0.5, 1, 1.5, 2, 3)},
    **{f"h={h} delay=7us": {"hysteresis": h, "delay": 7e-6} for h in (0.15, -0.07, -0.2)},
    "delay=250ns": {"delay": 250e-9, "radians": 1e5},
    "delay=2.5us": {"delay": 2.5e-6},
    "delay=12.5us": {"delay": 12.5e-6},
    "noise at 20 MS/s": {"floor": FLOOR, "rate": 20e6, "radians": 1e5},
    "noise at 20 MS/s, delay=700ns": {"floor": FLOOR, "rate": 20e6, "radians": 1e5, "delay": 7e-7},
    "noise, 1 MHz filter": {"floor": FLOOR, "rate": 125e6, "radians": 1.5e4, "cutoff": 1e6}
    | {"hysteresis": 0.0074, "delay": 100e-9},
    "noise, 100 kHz filter": {"floor": FLOOR, "rate": 125e6, "radians": 1.5e4, "cutoff": 100e3}
    | {"delay": 250e-9},
}
"""At Q = 10."""
ERASURES = {
    **{f"erasure in {n} periods": (10, 2 * math.pi * n) for n in (3, 6, 12, 25, 50, 100)},
    "erasure at Q=100 in 5 ms": (100, W0 * 5e-3),
}


def compiled(folder):
    library = Path(folder) / "langevin.so"
    flags = ["-O2", "-shared", "-fPIC"]
    subprocess.run(["c++", *flags, HERE / "langevin.cpp", "-o", library], check=True)
    return ctypes.CDLL(str(library))


def _mean(function, numbers, count, seed):
    found = np.empty(count)
    arguments = [ctypes.c_int(n) if type(n) is int else ctypes.c_double(n) for n in numbers]
    function(*arguments, count, ctypes.c_uint64(seed), found.ctypes.data_as(ctypes.c_void_p))
    return found.mean(), found.std(ddof=1) / math.sqrt(count)


def loop_theta(
    model, seed, *, x1=1, hysteresis=0, delay=0, floor=0, cutoff=None, rate=None, radians=4e5
):
    if rate is None:
        # With no noise, the hold's half sample is all of the delay or is made up for.
        rate = 2.5 / delay if delay else 1e6
        hysteresis -= 0 if delay else math.sqrt(math.pi / 2) * W0 / rate / 2
    # This gain gives the filter the mean delay of an analog pole.
    gain = 1 / (1 + rate / (2 * math.pi * cutoff)) if cutoff else 1
    late = max(round(delay * rate - 0.5), 0)
    numbers = [float(n) for n in (10, W0 / rate, x1, hysteresis, math.sqrt(floor * rate / 2), gain)]
    return _mean(model.loop_theta, [*numbers, late, radians], BLOCKS, seed)


def erasure_work(model, seed, q, tau):
    cycles = 2 * round(5e4 / tau**0.35)
    return _mean(model.erasure_works, [float(q), 0.01, 5.0, tau], cycles, seed)


def value(model, name, seed):
    if name in LOOPS:
        return loop_theta(model, seed, **LOOPS[name])
    return erasure_work(model, seed, *ERASURES[name])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        model = compiled(folder)
        lines = [
            '  "{}": [{:.4f}, {:.4f}]'.format(name, *value(model, name, zlib.crc32(name.encode())))
            for name in (*LOOPS, *ERASURES)
        ]
    (HERE / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
