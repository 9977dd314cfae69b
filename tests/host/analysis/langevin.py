"""Floating-point oscillators that share no code with the product.

Lengths are in σ0 and times in radians of the free oscillation, unless they are named in SI.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, signal

F0 = 1270.0


def propagator(q, dt):
    """The exact step of (x, v) in a unit well, and the factor that makes its thermal kick."""
    step = linalg.expm(np.array([[0, 1], [-1, -1 / q]]) * dt)
    values, vectors = np.linalg.eigh(np.eye(2) - step @ step.T)
    return step, vectors * np.sqrt(np.maximum(values, 0))


def free(rng, size, rate, f0=F0, q=10.0):
    """Exact point samples of a free oscillator of unit variance, steady from the first."""
    step, kick = propagator(q, 2 * np.pi * f0 / rate)
    values, vectors = np.linalg.eig(step)
    kicks = kick @ rng.standard_normal((2, size))
    kicks[:, 0] = rng.standard_normal(2)
    drive = np.linalg.inv(vectors)[0] @ kicks
    return 2 * (vectors[0, 0] * signal.lfilter([1], [1, -values[0]], drive)).real


def white(rng, shape, floor, rate):
    return rng.standard_normal(shape) * np.sqrt(floor * rate / 2)


def decimate(x, factor):
    """Three running means and a pick, along the last axis."""
    box = np.ones(factor) / factor
    return signal.upfirdn(np.convolve(np.convolve(box, box), box), x, down=factor)[..., 3:-3]


@dataclass
class Ensemble:
    """One row for each copy of the experiment."""

    x: np.ndarray
    force: np.ndarray
    theta: np.ndarray
    """The mean of the true v²."""
    balance: np.ndarray
    """θ from the work that a comparator did."""
    switches_per_radian: np.ndarray


def simulate(rng, *, copies, radians, dt, force, q=10.0, settle=60.0, start=0.0, keep=True):
    """Run copies of an oscillator under `force(x)`, which is held for each step."""
    step, kick = propagator(q, dt)
    state = rng.standard_normal((2, copies))
    state[0] += start
    skipped, steps = round(settle / dt), round(radians / dt)
    xs, forces = np.empty((2, steps if keep else 0, copies))
    kinetic, work, switches, held = np.zeros((4, copies))
    for i in range(-skipped, steps):
        pushed = force(state[0])
        if i >= 0:
            kinetic += state[1] ** 2
            work += state[0] * (pushed - held)
            switches += pushed != held
            if keep:
                xs[i], forces[i] = state[0], pushed
        held = pushed
        state[0] -= held
        state = step @ state + kick @ rng.standard_normal((2, copies))
        state[0] += held
    return Ensemble(xs.T, forces.T, kinetic / steps, 1 - q * work / radians, switches / radians)


def in_potential(rng, slope, *, q, kt, copies, steps, dt=0.2):
    """Positions of unit mass in a smooth potential, one row a copy, by the BAOAB splitting.

    It has no feedback's delay, and its density of position is exact in a parabola.
    """
    x, v = rng.choice([-1.0, 1.0], copies), np.zeros(copies)
    kept = np.exp(-dt / q)
    kicks = np.sqrt(kt * (1 - kept**2)) * rng.standard_normal((steps + 500, copies))
    xs = np.empty_like(kicks)
    for i, kick in enumerate(kicks):
        v -= dt * slope(x)
        before, v = v, kept * v + kick
        xs[i] = x = x + dt * (before + v) / 2
    return xs[500:].T


class Comparator:
    """Noise, a low-pass filter, a threshold with signed hysteresis, a lock-up and a delay."""

    def __init__(
        self, rng, dt, *, x1, x0=0.0, hysteresis=0.0, floor=0.0, cutoff=None, order=1, late=0,
        mode=0.0,
    ):  # fmt: skip
        self.rng, self.dt, self.x1, self.x0, self.h = rng, dt, x1, x0, hysteresis
        self.rate, self.floor, self.late, self.mode = 2 * np.pi * F0 / dt, floor, late, mode
        self.order = order if cutoff else 0
        if cutoff:
            z = np.exp(-2j * np.pi * cutoff / self.rate)
            self.gain = optimize.brentq(
                lambda a: abs(a / (1 - (1 - a) * z)) ** (2 * order) - 0.5, 1e-9, 1
            )
        self.now = 0

    def __call__(self, x):
        if self.now == 0:
            self.side = np.where(x > self.x0, 1.0, -1.0)
            self.stages = [x.copy() for _ in range(self.order)]
            self.free_at, self.armed = np.zeros(len(x)), np.zeros(len(x), bool)
            self.pipe = [self.side] * self.late
            self.phasor = self.mode * ([1, 1j] @ self.rng.standard_normal((2, len(x))))
        self.now += 1
        seen = x + white(self.rng, len(x), self.floor, self.rate) if self.floor else x
        if self.mode:
            seen = seen + (self.phasor * np.exp(17.55j * self.dt * self.now)).real
        for stage in self.stages:
            stage += self.gain * (seen - stage)
            seen = stage
        beyond = (self.x0 - seen) * self.side
        unlocked = self.now >= self.free_at
        self.armed |= unlocked & (beyond < self.h)
        flip = unlocked & (beyond > np.where(self.armed, self.h, abs(self.h)))
        self.side = np.where(flip, -self.side, self.side)
        self.armed &= ~flip
        self.free_at[flip] = self.now + np.pi / 2 / self.dt
        self.pipe.append(self.side)
        return self.x1 * self.pipe.pop(0)
