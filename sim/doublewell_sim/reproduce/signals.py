"""What the detector shows: the free spectrum, and a switching trace."""

import numpy as np
from matplotlib.figure import Figure

from doublewell import theory
from doublewell.analysis.spectral.lineshape import SpectralMode, thermal_psd
from doublewell.support.units import format_quantity

from ..bench.settings import BENCHES, Bench
from .drawing import BLUE, GREY, ORANGE, RED, WIDTH, caption, panels, quoted
from .runs import PAPER, QUARTER_PERIOD, free_spectrum, switching_trace
from .study import Run, Study, plan


def _draw_spectrum(figure: Figure, runs: list[Run]) -> None:
    (run,), ax = runs, figure.add_subplot()
    measured = run["spectrum"]
    f = np.geomspace(measured["frequency"][0], measured["frequency"][-1], 2000)
    bench = Bench(**BENCHES[run["bench"]])
    viscous = SpectralMode.of(PAPER.f0, PAPER.q, 1.0)
    noise = PAPER.floor * (1 + bench.flicker / f)
    modes = sum(
        thermal_psd(f, ratio * PAPER.f0, q, (seen / ratio) ** 2)
        for ratio, q, seen, _ in bench.modes().values()
    )
    whole = viscous._replace(air=bench.air).psd(f) + modes + noise
    ax.loglog(measured["frequency"], measured["psd"], "o", ms=2.2, color=BLUE, label="measured")
    ax.plot(f, whole, "k", lw=0.8, zorder=3, label="theory")
    ax.plot(f, viscous.psd(f), "--", color=RED, lw=0.8, label="first mode, constant friction")
    ax.plot(f, noise, ":", color=GREY, label="detector's noise")
    fitted = f"fitted $f_0$ = {quoted(run, 'f0')} Hz\n$Q$ = {quoted(run, 'q')}"
    ax.text(0.97, 0.95, fitted, transform=ax.transAxes, ha="right", va="top")
    ax.set(xlabel="frequency (Hz)", ylabel=r"PSD ($\sigma_0^2$/Hz)")
    ax.set(xlim=(f[0], f[-1]), ylim=(1e-9, 2e-2))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 0.25))


def _draw_lockup(figure: Figure, runs: list[Run]) -> None:
    for ax, run in zip(panels(figure, 2, 1, sharex=True, sharey=True), runs, strict=True):
        trace = run["trace"]
        force = np.array(trace["force"])
        t = 1e3 * np.arange(len(force)) / trace["rate"]
        ax.axhline(0, color="k", lw=0.5)
        ax.plot(t, force, color=RED, lw=0.7, label="force")
        ax.plot(t, trace["x"], color=BLUE, lw=0.7, label="position")
        lockup = format_quantity(run["lockup"], "s", 3)
        if run["lockup"]:
            spans = [(at, 1e3 * run["lockup"]) for at in t[1:][np.diff(force > 0)]]
            across = ax.get_xaxis_transform()
            ax.broken_barh(spans, (0, 1), transform=across, fc=ORANGE, alpha=0.2, label="lock-up")
        caption(
            ax,
            f"{f'lock-up of {lockup}' if run['lockup'] else 'no lock-up'}: "
            f"{run['switch_rate']:,.0f} switches/s "
            f"({run['theory_switch_rate']:,.0f} in a true double well)",
        )
        ax.set(ylabel=r"$x/\sigma_0$, $F/k\sigma_0$", xlim=(0, t[-1]))
    ax.set(xlabel="time (ms)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)


SPECTRUM = Study(
    name="spectrum",
    title="The free cantilever's spectrum",
    plans=[plan(free_spectrum, 8, clock=4e6)],
    curves=("spectrum",),
    theory=lambda run: {"f0": PAPER.f0, "q": PAPER.q, "floor": PAPER.floor},
    draw=_draw_spectrum,
    size=(5.0, 3.3),
)
LOCKUP = Study(
    name="lockup",
    title="A switching trace, with and without the lock-up",
    plans=[
        plan(switching_trace, 2, clock=2e6, x1=1.0, lockup=lockup, trace_seconds=8e-3)
        for lockup in (QUARTER_PERIOD, 0.0)
    ],
    curves=("trace",),
    theory=lambda run: {"switch_rate": theory.rice_rate(run["x1"], f0=PAPER.f0)},
    draw=_draw_lockup,
    size=(WIDTH, 4.0),
)
