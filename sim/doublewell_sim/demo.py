"""The main job from start to finish, on the emulator."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import doublewell as dw
from doublewell import theory
from doublewell.analysis import Analysis
from doublewell.control.measurement import sampling
from doublewell.support.files import create
from doublewell.support.printing import format_table
from doublewell.support.progress import Progress

from .truth import TruthProbe

BARRIERS = {0.5: 3.0, 5.0: 10.0}
"""In kT, each with the seconds for which it is recorded."""
FIGURE = "demo.png"
_TRACE_SWITCHES = 14


def recording_name(barrier: float) -> str:
    return f"well-{barrier:g}kT.h5"


@dataclass(frozen=True)
class Well:
    barrier: float
    x1: float
    recording: dw.Recording
    analysis: Analysis
    true_theta: dw.Estimate
    rice_rate: float

    def values(self) -> dict[str, Any]:
        return self.analysis.as_dict() | {
            "true_theta": self.true_theta,
            "theory": {"barrier": self.barrier, "switch_rate": self.rice_rate, "theta": 1.0},
        }

    def __str__(self) -> str:
        return format_table(
            f"Double well with a barrier of {self.barrier:g} kT (x1 = {self.x1:.3g} σ0)",
            [
                ("", "measured", "theory"),
                ("barrier", self.analysis.barrier, f"{self.barrier:g} kT"),
                ("switching rate", self.analysis.switch_rate, f"{self.rice_rate:.4g} Hz"),
                ("θ from the stream", self.analysis.theta, 1),
                ("θ inside the model", self.true_theta, 1),
            ],
        )


def run_demo(
    folder: Path, *, overwrite: bool, progress: Progress
) -> tuple[dw.Calibration, list[Well]]:
    with dw.connect("sim://", progress=progress) as controller:
        calibration = controller.calibrate(progress=progress)
        wells = [_make_well(controller, *each, progress) for each in BARRIERS.items()]
        controller.off()
    progress("Saving", None)
    for well in wells:
        well.recording.save(folder / recording_name(well.barrier), overwrite=overwrite)
    with create(folder / FIGURE, overwrite=overwrite) as draft:
        _draw(wells, calibration).savefig(draft, dpi=110)
    return calibration, wells


def _make_well(
    controller: dw.Controller, barrier: float, seconds: float, progress: Progress
) -> Well:
    assert controller.calibration
    x1 = math.sqrt(2 * barrier)
    controller.double_well(x1=x1)
    controller.settle()
    probe = TruthProbe(controller)

    def named(stage: str, fraction: float | None) -> None:
        progress(f"{stage} the {barrier:g} kT well", fraction)

    found = controller.measure(seconds, progress=sampling(named, probe.sample))
    assert found.recording is not None
    rate = float(theory.rice_rate(x1, f0=controller.calibration.f0))
    return Well(barrier, x1, found.recording, found, probe.theta(), rate)


def _draw(wells: list[Well], calibration: dw.Calibration) -> Figure:
    figure = Figure(figsize=(12, 5.6), layout="constrained")
    figure.suptitle(
        "Virtual double wells on the emulator: the gateware with a simulated cantilever"
    )
    rows = figure.subplots(len(wells), 4, width_ratios=[1.9, 1, 1, 1], squeeze=False)
    for well, (trace, density, potential, velocity) in zip(wells, rows, strict=True):
        _draw_trace(trace, well, calibration)
        x = np.linspace(-well.x1 - 4, well.x1 + 4, 401)
        v = np.linspace(-4.3, 4.3, 201)
        x_pdf, energy, v_pdf = (
            well.analysis.position,
            well.analysis.potential,
            well.analysis.velocity,
        )
        for axes, measured, expected in (
            (density, (x_pdf.centres, x_pdf.pdf), (x, theory.boltzmann_pdf(x, well.x1))),
            (potential, (energy.x, energy.energy), (x, theory.double_well_potential(x, well.x1))),
            (velocity, (v_pdf.centres, v_pdf.pdf), (v, stats.norm.pdf(v))),
        ):
            axes.plot(*measured, ".", ms=4, label="measured")
            axes.plot(*expected, "k", lw=1, label="theory")
        density.set(xlabel="x (σ0)", ylabel="PDF")
        potential.set(xlabel="x (σ0)", ylabel="U (kT)", ylim=(-0.3, 7))
        potential.set_title(f"barrier {well.analysis.barrier}", fontsize=10)
        velocity.set(xlabel="v (σ0·ω0)", ylabel="PDF", yscale="log", ylim=(1e-4, 1))
        velocity.set_title(f"θ = {well.analysis.theta}", fontsize=10)
    shown = [*rows[0][0].lines, *rows[0][1].lines]
    figure.legend(handles=shown, frameon=False, ncols=len(shown), loc="outside lower center")
    return figure


def _draw_trace(axes: Axes, well: Well, calibration: dw.Calibration) -> None:
    recording = well.recording
    shown = slice(round(_TRACE_SWITCHES / well.rice_rate * recording.rate))
    milliseconds = 1e3 * recording.t[shown]
    centre = recording.output[shown] * calibration.gain
    axes.plot(milliseconds, recording.x[shown] / calibration.sigma0, lw=0.5, label="position")
    axes.plot(milliseconds, centre / calibration.sigma0, lw=1, label="centre of the active well")
    axes.set(xlabel="time (ms)", ylabel="x (σ0)", ylim=(-well.x1 - 4.2, well.x1 + 4.2))
    axes.set_title(f"{well.barrier:g} kT: switching at {well.analysis.switch_rate}", fontsize=10)
