"""Writes reacting.json, from a Langevin model in NumPy: `python -m tests.reference.reacting`."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

STORED = Path(__file__).with_suffix(".json")
TURN = 2 * math.pi
STEP = TURN / 320
LAB_NOISE = 1.3e-4
"""White noise of this two-sided intensity leaves a Kalman filter as unsure as one on the lab bench,
which has two more modes to tell apart."""


def _advance(x, v, force, q, rng, dt=STEP):
    """Half a kick, the bath between two half drifts, and half a kick."""
    keep = math.exp(-dt / q)
    v = v + (force - x) * dt / 2
    x = x + v * dt / 2
    v = keep * v + math.sqrt(1 - keep**2) * rng.standard_normal(len(x))
    x = x + v * dt / 2
    return x, v + (force - x) * dt / 2


def _gains(noise):
    """A Kalman filter's on x and v, at Q = 10."""
    v_gain = math.sqrt(0.2 / noise) - 2
    return math.sqrt(2 * v_gain), v_gain


def first_passage(rng, count=60_000, level=0.6):
    """The wait in periods until x passes `level`, from equilibrium about −`level`, at Q = 10."""
    x, v = rng.standard_normal((2, count))
    x, waits, waiting, steps = x - level, np.zeros(count), np.arange(count), 0
    while len(waiting := waiting[(below := x < level)]):
        steps += 1
        waits[waiting] = (steps - 0.5) * STEP / TURN
        x, v = _advance(x[below], v[below], -level, 10, rng)
    return {"first passage's wait": waits}


def noisy_passage(rng, count=20_000, level=0.6, ahead=0.06):
    """The wait for a filter like the lab bench's at 10 MHz, which looks so far `ahead`."""
    dt, (x_gain, v_gain) = TURN / 1000, _gains(LAB_NOISE)
    x, v = rng.standard_normal((2, count))
    seen_x, seen_v = x.copy(), v.copy()
    waits, waiting, steps = np.zeros(count), np.arange(count), -300
    while len(waiting):
        x, v = _advance(x, v, 0.0, 10, rng, dt)
        seen_v = seen_v - dt * (seen_x / 2 + seen_v / 10)
        seen_x = seen_x + dt * seen_v
        seen_v = seen_v - dt * seen_x / 2
        surprise = dt * (x + math.sqrt(LAB_NOISE / dt) * rng.standard_normal(len(x)) - seen_x)
        seen_x, seen_v = seen_x + x_gain * surprise, seen_v + v_gain * surprise
        if (steps := steps + 1) > 0:
            waits[waiting] = (steps - 1) * dt / TURN
            left = seen_x * math.cos(ahead) + seen_v * math.sin(ahead) < 2 * level
            waiting, x, v, seen_x, seen_v = (each[left] for each in (waiting, x, v, seen_x, seen_v))
    return {"first passage's wait, seen through noise": waits}


def bit_flip(rng, count=200_000, x1=5.0):
    """Wells at ±x1 give way to one at 0 for half a period, at Q = 100."""
    x, v = rng.standard_normal((2, count))
    x = x + x1
    work = x1 * np.abs(x)
    for _ in range(round(math.pi / STEP)):
        x, v = _advance(x, v, 0.0, 100, rng)
    return {"bit flip": work - x1 * np.abs(x)}


def demon(rng, count=30_000, x1=5.0, hysteresis=0.15, periods=12):
    """An erasure at Q = 10 under a hysteresis, with a lock-up of a quarter period."""
    x, v = rng.standard_normal((2, count))
    side = np.where(np.arange(count) % 2, 1.0, -1.0)
    x, steps = x + x1 * side, round(periods * TURN / STEP)
    # A crossing is seen half a step late, at a mean speed of √(π/2).
    band = hysteresis - math.sqrt(math.pi / 2) * STEP / 2
    ramps, switches, free_at = np.zeros((3, count))
    for step in range(2 * steps):
        wells, force = x1 * max(1 - (step + 1) / steps, 0), -x1 * max((step + 1) / steps - 1, 0)
        ramps += x1 / steps * (side * x if step < steps else x)
        flips = (side * x < -band) & (free_at <= step)
        side = np.where(flips, -side, side)
        switches -= flips * 2 * wells * side * x
        free_at[flips] = step + TURN / 4 / STEP
        x, v = _advance(x, v, force + wells * side, 10, rng)
    ramps += force * x - x1 * np.abs(x)
    return {"demon's ramps": ramps, "demon's switches": switches}


def harmonic_work(q, legs):
    """⟨W⟩ from equilibrium at θ = 1, by the equations of ⟨x²⟩, ⟨xv⟩ and ⟨v²⟩.

    Each leg is a time in 1/ω0, the stiffness at its two ends, and its temperature.
    """
    state = [1 / legs[0][1], 0.0, 1.0, 0.0]
    for time, first, last, theta in legs:

        def change(t, moments, time=time, first=first, last=last, theta=theta):
            (xx, xv, vv, _), rise = moments, (last - first) / time
            k = first + rise * t
            return 2 * xv, vv - k * xx - xv / q, 2 * (theta - vv) / q - 2 * k * xv, rise * xx / 2

        state = solve_ivp(change, (0, time), state, rtol=1e-8, atol=1e-10).y[:, -1]
    return float(state[-1])


def stored():
    """By name, the mean and its standard error."""
    return json.loads(STORED.read_text(encoding="utf-8"))


if __name__ == "__main__":
    found = {}
    # The keys are the seeds.
    for seed, model in {0: first_passage, 1: bit_flip, 2: demon, 5: noisy_passage}.items():
        found |= model(np.random.default_rng(seed))
    lines = [
        f'  "{name}": [{values.mean():.4f}, {values.std() / math.sqrt(len(values)):.4f}]'
        for name, values in found.items()
    ]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
