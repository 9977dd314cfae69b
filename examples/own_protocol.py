"""Stiffen a trap fourfold in half a period, and find its free energy by Jarzynski's equality."""

import doublewell as dw
from doublewell.potentials import harmonic

protocol = dw.Protocol(potential=harmonic(0.5), second=harmonic(2)).ramp(
    400e-6, blend=1, name="squeeze"
)
protocol.plot().savefig("protocol.png")  # No device is needed to look at it.

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    result = ctl.run(protocol, cycles=200)
    ctl.off()

print(result)
result.save("cycles.csv", overwrite=True)
result.plot().savefig("own_protocol.png")
