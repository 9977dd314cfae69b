"""Stochastic resonance: rocked wells follow best when the bath switches them once a half period."""

import matplotlib.pyplot as plt
import numpy as np

import doublewell as dw

with dw.connect() as ctl:
    known = ctl.calibrate(seconds=4)
    rocked = {
        x1: ctl.run(
            dw.Protocol(x1=x1).sine(40 / known.f0, force=0.2), cycles=200, continuous=True, rate=2e3
        )
        for x1 in (1.5, 2, 2.5, 3)
    }
    ctl.off()

ideal = {x1: dw.simulate(result, cycles=20_000).work for x1, result in rocked.items()}
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for x1, result in rocked.items():
    print(f"wells at ±{x1}: {result.work} a period")
    left.plot(1e3 * result.ensemble.t, np.nanmean(result.ensemble.x, axis=0), label=f"±{x1}")
    right.errorbar(x1, result.work, result.work.error, fmt="C0o")
    right.plot(x1, ideal[x1], "C1x")
left.set(xlabel="time in the period (ms)", ylabel="mean x (σ0)")
left.legend(title="wells")
right.set(
    xlabel="x1 (σ0)", ylabel="work in a period (kT)", title="measured, and the ideal twin (×)"
)
figure.savefig("stochastic_resonance.png")
