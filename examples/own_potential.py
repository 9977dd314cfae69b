"""Make a potential from a formula, and read it back from the positions."""

import numpy as np

import doublewell as dw


def dimple(x):
    """kT against σ0: a soft trap, with a narrow well 2 kT deep to the right of its middle."""
    return x**2 / 4 - 2 * np.exp(-((x - 1.5) ** 2))


with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    print(ctl.potential(dimple))
    ctl.thermalize()
    recording = ctl.record(2.0)
    ctl.off()

result = dw.analyze(recording)
print(result)
result.plot().savefig("own_potential.png")
