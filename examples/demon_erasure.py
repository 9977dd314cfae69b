"""Erase a bit under a demon: a hysteresis, whose switches cool the oscillator."""

import doublewell as dw

TAU = 9.45e-3  # Twelve periods.
demon = dw.Protocol(x1=5, hysteresis=0.15).ramp(TAU, x1=0).ramp(TAU, force=-5).step(x1=5, force=0)

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    result = ctl.run(demon, cycles=200, rate=8e3)
    ctl.off()

print(result)  # The ramps do 0.69 kT and the switches −0.72 kT, so the bit goes for nothing.
result.ensemble.plot().savefig("demon_erasure.png")
