"""A force that goes as an earlier x cools or heats, by the phase of its delay."""

import matplotlib.pyplot as plt
import numpy as np

import doublewell as dw

gain, periods, thetas = 0.05, np.arange(1, 11) / 8, []
with dw.connect() as ctl:
    cal = ctl.calibrate(seconds=4)
    for delay in periods / cal.f0:
        ctl.set_delayed_feedback(gain, delay)
        ctl.settle()
        thetas.append(ctl.measure_exchange(2).theta)
    ctl.off()
print(f"a quarter period gives θ = {thetas[1]}, and three quarters {thetas[5]}")

# Theory: the integral of the velocity's spectrum, with frequencies in units of f0.
w, delays = np.linspace(0, 100, 20_001)[:, None], np.linspace(0, 1.3, 131)
stiffness = 1 - w**2 + 1j * w / cal.q - gain * np.exp(-2j * np.pi * w * delays)
theory = 2 / (np.pi * cal.q) * np.trapezoid(abs(w / stiffness) ** 2, w, axis=0)
plt.errorbar(periods, thetas, [theta.error for theta in thetas], fmt="o", label="measured")
plt.plot(delays, theory, "k", label="theory")
plt.gca().set(xlabel="delay (periods)", ylabel="θ")
plt.legend()
plt.savefig("cooling_by_delay.png")
