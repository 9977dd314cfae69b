"""The uneven steps of an ADC, as ripples of unknown size on its straight line.

A pipelined converter's error jumps wherever its first stage changes over. So it is taken as a
random walk along the input, whose variance grows by `roughness` × the distance.
"""

import numpy as np

from ..support.arrays import Array


def ripples(x: Array, wave_numbers: Array) -> Array:
    """The cosines and then the sines, by evenly spaced `wave_numbers`, in x's own precision.

    Each times its own unit Gaussian, they sum to a roughness of one unit of x.
    """
    numbers = wave_numbers.reshape(-1, *[1] * x.ndim).astype(x.dtype)
    size = np.sqrt((numbers[1] - numbers[0]) / np.pi) / numbers
    return np.stack([size * np.cos(numbers * x), size * np.sin(numbers * x)])
