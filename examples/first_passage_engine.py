"""An information engine: wait until the bath has pushed x uphill, then move the well there."""

import doublewell as dw

engine = dw.Protocol(force=-0.6).wait_until(x_above=0.6, timeout=0.1).step(force=0.6).hold(1e-3)

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    result = ctl.run(engine, cycles=200, rate=9e3)
    ctl.off()

print(result)  # Theory gives a work of −0.787 kT.
result.ensemble.plot().savefig("first_passage_engine.png")
