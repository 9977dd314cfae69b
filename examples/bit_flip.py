"""Flip a bit with its own momentum: one well for half a period, and then two again."""

import doublewell as dw

with dw.connect("sim://?q=100") as ctl:
    half_period = 0.5 / ctl.calibrate(seconds=4).f0
    flip = dw.Protocol(x1=5).hold(1e-4).step(x1=0).hold(half_period).step(x1=5).hold(1e-4)
    result = ctl.run(flip, cycles=300, rate=100e3)
    ctl.off()

print(result)  # Friction takes 0.39 kT.
print("flipped:", (result.started_left != result.ended_left).mean())
result.ensemble.plot().savefig("bit_flip.png")
