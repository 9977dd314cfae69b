"""Stiffen a trap fourfold, and soften it again: the two works' distributions cross at ln 2."""

import doublewell as dw
from doublewell.potentials import harmonic

squeeze = dw.Protocol(potential=harmonic(0.5), second=harmonic(2)).ramp(400e-6, blend=1)

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    forward = ctl.run(squeeze, cycles=400)
    backward = ctl.run(squeeze.reversed(), cycles=400)
    ctl.off()

crossing = dw.protocols.crooks(forward, backward)
print(crossing)
crossing.plot().savefig("crooks_crossing.png")
