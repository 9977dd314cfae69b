"""Drives a bench with no gateware."""

import numpy as np

from doublewell_sim.bench.plant import Plant
from doublewell_sim.bench.settings import Bench
from doublewell_sim.hardware import Converters, Hardware

CLOCK = 1_250_000
STEP = 2.0**-15


def plant_of(clock=CLOCK, period=1, **settings):
    fine = {"adc_bits": 16, "dac_bits": 16}
    hardware = Hardware(clock=clock, sample_period=period, converters=Converters(**fine))
    return Plant(Bench(**fine | settings), hardware)


def _words(volts):
    return np.round(np.asarray(volts) / STEP).astype(int).tolist()


def drive(plant, volts, period=1):
    """What the ADC reads, in V."""
    step, handle = plant.step, plant.handle
    seen = [step(handle, word, cycle % period == 0) for cycle, word in enumerate(_words(volts))]
    return STEP * np.array(seen[::period])


def follow(plant, volts, *names, every=1):
    """These entries of the plant's own account, which no converter has rounded."""
    step, handle, rows = plant.step, plant.handle, []
    for cycle, word in enumerate(_words(volts), 1):
        step(handle, word, False)
        if cycle % every == 0:
            account = plant.account()
            rows.append([getattr(account, name) for name in names])
    return np.array(rows).T
