"""One running copy of a bench."""

import ctypes
import dataclasses
import random
import weakref
from pathlib import Path

from doublewell.support.errors import SettingError
from doublewell.support.progress import Progress, silent

from ..emulator.compiler import cached_library, compile_library, digest, load
from ..hardware import Hardware
from .settings import Bench

_HERE = Path(__file__).parent
_PIN_LATENCY = 1
"""Cycles from the DAC's pins to the ADC's with nothing between: see shim.cpp."""
_POINTER = ctypes.c_void_p
_FUNCTIONS = {
    "bench_open": (_POINTER, ctypes.c_uint64),
    "bench_reseed": (None, _POINTER, ctypes.c_uint64),
    "bench_close": (None, _POINTER),
    "bench_set": (ctypes.c_int, _POINTER, ctypes.c_char_p, ctypes.c_double),
    "bench_apply": (None, _POINTER),
    "bench_step": (ctypes.c_int32, _POINTER, ctypes.c_int32, ctypes.c_int),
    "bench_account": (None, _POINTER, _POINTER),
}
_TRANSLATED = (
    "seed",
    "delay",
    "latency",
    "sigma0",
    "mode3",
    "mode2_q_ratio",
    "mode3_q_ratio",
    "mode4_q_ratio",
)


class Account(ctypes.Structure):
    """Sums since the start in σ0, 1/ω0 and kT; the state now; and the values of `Present`."""

    _fields_ = tuple(
        (name, ctypes.c_double)
        for part in (
            "duration v_squared balance heat shaken exchange",
            "x v force mass",
            "rest gain f0 sigma0 q",
        )
        for name in part.split()
    )


def sources_hash() -> str:
    return digest([*_HERE.glob("*.cpp"), *_HERE.glob("*.h")])


def _build(folder: Path) -> Path:
    # Fused operations would make the bits depend on the processor.
    return compile_library(folder, lambda _: ["-O2", "-ffp-contract=off", str(_HERE / "plant.cpp")])


class Plant:
    """A bench in equilibrium. A `Machine` that it is wired to steps it, by `step` and `handle`."""

    def __init__(self, bench: Bench, hardware: Hardware, progress: Progress = silent) -> None:
        bench.check_on(hardware)
        self.bench, self._hardware = bench, hardware
        name = f"bench-{sources_hash()}"
        self._library = load(lambda: cached_library(name, _build, progress), _FUNCTIONS)
        self.step, self.read = self._library.bench_step, self._library.bench_account
        self.handle = self._library.bench_open(random.Random(bench.seed).getrandbits(64))
        weakref.finalize(self, self._library.bench_close, self.handle).atexit = False
        self.change(bench)

    def change(self, bench: Bench) -> None:
        """Go on from the present state with other settings."""
        bench.check_on(self._hardware)
        if bench.seed != self.bench.seed:
            raise SettingError("the seed cannot change in mid-run")
        self.bench = bench
        for name, value in self._values().items():
            if not self._library.bench_set(self.handle, name.encode(), value):
                raise AssertionError(f"plant.cpp has no setting {name}")
        self._library.bench_apply(self.handle)

    def reseed(self, key: int) -> None:
        """From now on, draw other noise. The same seed and `key` give the same."""
        seed = random.Random(f"{self.bench.seed} {key}").getrandbits(64)
        self._library.bench_reseed(self.handle, seed)

    def account(self) -> Account:
        account = Account()
        self._library.bench_account(self.handle, ctypes.byref(account))
        return account

    def _values(self) -> dict[str, float]:
        bench, clock, pins = self.bench, self._hardware.clock, self._hardware.converters
        values = {k: v for k, v in dataclasses.asdict(bench).items() if k not in _TRANSLATED}
        values |= {f"{name}_q": q for name, (_, q, _, _) in bench.modes().items()}
        return values | {
            "lowest_q": bench.lowest_q,
            "clock": clock,
            "sample_period": self._hardware.sample_period,
            "input_range": pins.input_range,
            "output_range": pins.output_range,
            "adc_pins": pins.adc_bits,
            "dac_pins": pins.dac_bits,
            "delay_cycles": bench.delay * clock + bench.latency - _PIN_LATENCY,
            # With no bath, traits that are given in σ0 keep the size that they have by default.
            "unit": bench.sigma0 or Bench.sigma0,
            "bath": bench.sigma0 > 0,
        }
