"""A Stirling engine: stiffen the trap while it is cold, and soften it while it is hot."""

import doublewell as dw
from doublewell.potentials import harmonic

stirling = (
    dw.Protocol(potential=harmonic(1), second=harmonic(3))
    .ramp(5e-3, blend=1, name="compress")
    .step(temperature=3)
    .hold(3e-3, name="heat")
    .ramp(5e-3, blend=0, name="expand")
    .step(temperature=1)
    .hold(3e-3, name="cool")
)

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    result = ctl.run(stirling, cycles=200)
    ctl.off()

print(result)  # Done slowly, the work would be −(3 − 1)·ln(3)/2 = −1.10 kT.
result.plot().savefig("stirling_engine.png")
