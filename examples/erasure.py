"""Erase a bit at three speeds, and extrapolate the work to Landauer's bound, ln 2 kT."""

import doublewell as dw
from doublewell.protocols import erasure, fit_work

TAUS = [8e-3, 16e-3, 40e-3]
CYCLES = 60  # Some thousands bring the error down to 0.01 kT.

with dw.connect() as ctl:
    ctl.calibrate(seconds=2)
    results = [ctl.run(erasure(tau), cycles=CYCLES) for tau in TAUS]
    ctl.off()

fit = fit_work(TAUS, results)
print(fit)
fit.plot().savefig("erasure.png")
