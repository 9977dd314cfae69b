"""Heat flows from a hot ghost into the oscillator, through the spring between them."""

import matplotlib.pyplot as plt
import numpy as np

import doublewell as dw

couplings, found = [0.03, 0.06, 0.1, 0.2, 0.3], []
with dw.connect() as ctl:
    cal = ctl.calibrate(seconds=4)
    for coupling in couplings:
        ctl.set_ghost(coupling, temperature=3)
        ctl.settle()
        found.append(ctl.measure_exchange(3))
    ctl.off()
print(found[-1])

k = np.linspace(0, 0.32, 100)
share = k**2 / (k**2 + (1 + k) / cal.q**2)
flows = [each.heat_flow for each in found]
plt.errorbar(couplings, flows, [flow.error for flow in flows], fmt="o", label="metered")
plt.plot(k, (3 - 1) / 2 * share * 2 * np.pi * cal.f0 / cal.q, "k", label="theory")
plt.gca().set(xlabel="coupling", ylabel="heat from the ghost (kT/s)")
plt.legend()
plt.savefig("ghost_heat_flow.png")
