import contextlib
import math
import warnings

import doublewell as dw
from doublewell_sim.truth import use_true_parameters
from tests.sim.measuring import emulator


def with_true_parameters(**query):
    ctl = emulator(**query)
    use_true_parameters(ctl)
    return ctl


def agrees(found, expected, *, error_below, also=0.0):
    assert found.error < error_below, f"{found} tells too little"
    return abs(found - expected) < 4 * math.hypot(found.error, also)


@contextlib.contextmanager
def collected():
    """The texts of our warnings, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dw.DoublewellWarning)
        yield texts
    texts += [str(each.message) for each in caught if each.category is dw.DoublewellWarning]
