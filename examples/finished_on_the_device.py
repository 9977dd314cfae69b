"""Move the oscillator to arrive at rest, through an amplifier that is slow, unlike the twin's."""

import numpy as np

import doublewell as dw
from doublewell.protocols import optimize

with dw.connect("sim://?bench=ideal&amplifier=5e3&sigma0=0.02&clock=realtime") as ctl:
    period = 1 / ctl.calibrate(seconds=4).f0

    def move(forces):
        """By 5 σ0 in a third of a period: a push, and then a brake."""
        pushed = dw.Protocol().step(force=forces[0]).hold(period / 6)
        return pushed.step(force=forces[1]).hold(period / 6).step(force=5)

    def miss(result):
        """How far the mean cycle ends from rest at the goal, in σ0."""
        return np.hypot(result.end_x.mean() - 5, result.end_v.mean())

    best = optimize(move, [0, 0], miss, controller=ctl, device_generations=10, seed=1)
    ctl.off()

print(best)
print("the twin's forces:", best.twin_parameters.round(2), "finished:", best.parameters.round(2))
best.plot().savefig("finished_on_the_device.png")
