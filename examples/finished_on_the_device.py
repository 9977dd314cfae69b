"""Shuttle the oscillator to arrive at rest, by an actuator that creeps, unlike the twin's."""

import doublewell as dw
from doublewell.protocols import final_energy, optimize

with dw.connect("sim://?bench=ideal&creep=0.08&sigma0=0.02") as ctl:
    period = 1 / ctl.calibrate(seconds=4).f0
    ctl.track(False)  # It would take so much creep, under so strong a drive, for a change of Q.

    def shuttle(levels):
        """From −15 σ0 to 15 and back, in a period each way, by a ramp between two jumps."""
        first, last = levels
        there = dw.Protocol(force=-15).step(force=first).ramp(period, force=last)
        back = there.step(force=15).hold(period).step(force=-first).ramp(period, force=-last)
        return back.step(force=-15).hold(period)

    options = {"bounds": (-25, 25), "continuous": True, "cycles": 1000, "seed": 1}
    best = optimize(shuttle, [0, 0], final_energy, controller=ctl, **options)
    ctl.off()

print(best)
best.plot().savefig("finished_on_the_device.png")
