"""Jobs for the sweep's tests, where a worker can import them."""

import os
import time
from pathlib import Path

import numpy as np

from doublewell.support.estimate import Estimate


def square(*, x, log=None, wait_for=None):
    """Leaves a line in `log` for each call."""
    if log:
        with Path(log).open("a") as file:
            print(x, file=file)
    while wait_for and not Path(wait_for).exists():
        time.sleep(0.02)
    if x < 0:
        raise ArithmeticError("negative")
    return {"square": x * x}


def mixed():
    return {"theta": Estimate(1.5, 0.25), "pdf": np.array([0.5, np.nan]), "count": np.int64(3)}


def nothing():
    pass


def die():
    os._exit(1)
