"""From the studies to their files."""

import io
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure
from PIL import Image

from doublewell.support.errors import SettingError
from doublewell.support.files import PathLike, check_new, create, save_document
from doublewell.support.progress import Progress, silent

from ..emulator.build import inputs_hash
from ..sweep import Job, make_folder, sweep
from ..url import REAL_TIME_CLOCK
from .drawing import STYLE
from .potentials import RATE, TUNING_X0, TUNING_X1, WELLS
from .signals import LOCKUP, SPECTRUM
from .study import Run, Study
from .temperatures import THETA_MAP, THETA_X1, VELOCITIES

_STUDIES = {
    study.name: study
    for study in (
        SPECTRUM,
        WELLS,
        VELOCITIES,
        THETA_X1,
        THETA_MAP,
        LOCKUP,
        TUNING_X1,
        TUNING_X0,
        RATE,
    )
}
FIGURES = tuple(_STUDIES)

_BENCHES = ("air", "ideal")
_QUICK_SHARE = 0.2
_KIND, _VERSION = "figure", 1
_DPI = 200


@dataclass(frozen=True, kw_only=True)
class Drawn:
    """One figure, and the file of the numbers behind it."""

    name: str
    title: str
    figure: Path
    numbers: Path
    runs: list[Run]
    """Those numbers: for each run its parameters, its results and what theory expects."""


def reproduce(
    folder: PathLike,
    *,
    only: Iterable[str] | str = FIGURES,
    quick: bool = False,
    bench: str = "air",
    executor: Executor | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Drawn]:
    """Save each figure in `folder` as NAME.png, with its numbers as NAME.json.

    `quick` makes every record a fifth as long. `bench` is "air", the paper's cantilever, or
    "ideal", that of the theory. Finished runs are kept in `folder`/runs and used again.
    `executor` and `workers` are as for `sweep`, and change no number.
    """
    if bench not in _BENCHES:
        raise SettingError(f"bench must be {' or '.join(_BENCHES)}, not {bench!r}")
    studies = [_study(name) for name in dict.fromkeys([only] if isinstance(only, str) else only)]
    out = make_folder(folder)
    for study in studies:
        for path in _paths(out, study):
            check_new(path, overwrite=overwrite)

    share = _QUICK_SHARE if quick else 1.0
    jobs = {study.name: [plan.job(share, bench) for plan in study.plans] for study in studies}
    # The longest go first, so that no core is left with one at the end.
    queue = sorted((job for each in jobs.values() for job in each), key=_cycles, reverse=True)
    found = sweep(queue, out / "runs", executor=executor, workers=workers, progress=progress)
    results = dict(zip(queue, found, strict=True))

    # Nothing is written until all is drawn, so that an interrupted run resumes without --force.
    pages: list[tuple[Study, list[Run], bytes]] = []
    for study in studies:
        progress("Drawing", len(pages) / len(studies))
        runs = [study.numbers(job, results[job]) for job in jobs[study.name]]
        pages.append((study, runs, _png(study, runs)))
    drawn = []
    for study, runs, png in pages:
        figure, numbers = _paths(out, study)
        about = {"title": study.title, "simulated": True, "emulator": inputs_hash(), "quick": quick}
        save_document(numbers, _KIND, _VERSION, about | {"runs": runs}, overwrite=overwrite)
        with create(figure, overwrite=overwrite) as draft:
            draft.write_bytes(png)
        drawn.append(
            Drawn(name=study.name, title=study.title, figure=figure, numbers=numbers, runs=runs)
        )
    return drawn


def _study(name: str) -> Study:
    if name not in _STUDIES:
        raise SettingError(f"there is no figure {name!r}; there are {', '.join(FIGURES)}")
    return _STUDIES[name]


def _paths(out: Path, study: Study) -> tuple[Path, Path]:
    return out / f"{study.name}.png", out / f"{study.name}.json"


def _cycles(job: Job) -> float:
    return float(job.parameters["seconds"] * job.parameters.get("clock", REAL_TIME_CLOCK))


def _png(study: Study, runs: list[Run]) -> bytes:
    full, small = io.BytesIO(), io.BytesIO()
    with matplotlib.style.context(STYLE, after_reset=True):
        figure = Figure(figsize=study.size, layout="constrained")
        study.draw(figure, runs)
        figure.savefig(full, format="png", dpi=_DPI)
    # A palette makes the file a third of the size.
    with Image.open(full) as image:
        few = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    few.save(small, "png", optimize=True, dpi=(_DPI, _DPI))
    return small.getvalue()
