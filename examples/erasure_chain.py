"""A chain of fast erasures to random targets, in which each heats the next."""

import matplotlib.pyplot as plt
import numpy as np

import doublewell as dw

with dw.connect("sim://?q=7&sigma0=0.03") as ctl:
    period = 1 / ctl.calibrate(seconds=4).f0
    merged = dw.Protocol(x1=5).ramp(period / 2, x1=0)
    aimed = merged.branch(
        chance=0.5, then=lambda p: p.step(x0=8), otherwise=lambda p: p.step(x0=-8)
    )
    erasure = aimed.ramp(period / 2, x1=5).step(x0=0).hold(period)
    runs = {
        "each from equilibrium": ctl.run(erasure, cycles=500),
        "back to back": ctl.run(erasure, cycles=3000, continuous=True),
    }
    ctl.off()

for title, result in runs.items():
    failed = result.ended_left != result.took_then()
    print(f"{title}: {failed.mean():.1%} fail, and each takes {result.work}")
    energy = ((np.abs(result.start_x) - 5) ** 2 + result.start_v**2) / 2
    plt.hist(energy, np.arange(31), density=True, histtype="step", label=title)
plt.gca().set(xlabel="energy at the start (kT)", ylabel="density (1/kT)", yscale="log")
plt.legend()
plt.savefig("erasure_chain.png")
