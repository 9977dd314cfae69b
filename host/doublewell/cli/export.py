"""`doublewell export`: a recording for other programs."""

from collections.abc import Iterator
from pathlib import Path

import click

from ..support.errors import DataError
from ..support.options import force_option, json_option, report
from ..support.progress import terminal_progress
from .fit import between_option, memory_explained

_EXAMPLES = """\b
Examples:
  doublewell export run.h5                    writes run.csv
  doublewell export run.h5 -o trace.csv --force
  doublewell export run.h5 -o run.nc
  doublewell export night.h5 -o minute.mat --between 600 660
"""
_MOST_MAT_SAMPLES = 30_000_000


@click.command("export", epilog=_EXAMPLES)
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(),
    help="A .csv, .nc or .mat file.  [default: FILE, ending in .csv]",
)
@between_option
@force_option
@json_option
@memory_explained()
def export_command(
    file: Path, output: str | None, between: tuple[float, float] | None, force: bool, as_json: bool
) -> None:
    """Write a recording's t, x, v and output as CSV, netCDF or a MAT file."""
    from ..recording.export import Columns, write_csv, write_netcdf
    from ..recording.reader import open_recording
    from ..recording.recording import columns, labelled
    from ..support.files import check_format, check_outputs

    with open_recording(file) as stored, terminal_progress() as progress:
        name = output or file.with_suffix(".csv")
        check_outputs(name, inputs=[file], overwrite=force)
        kind, target = check_format(name, ".csv", ".nc", ".mat"), Path(name).expanduser()
        part = stored.part(between)
        outline, samples = stored.outline(part), part.end - part.first

        def blocks() -> Iterator[Columns]:
            done = 0
            for block in stored.blocks(part):
                progress("Exporting", done / max(samples, 1))
                done += len(block)
                yield columns(block)

        if kind == ".csv":
            write_csv(blocks(), outline.warnings, target, overwrite=force)
        elif kind == ".nc":
            write_netcdf(labelled(outline), blocks(), target, overwrite=force)
        elif samples > _MOST_MAT_SAMPLES:
            raise DataError(
                f"a MAT file is made in memory, of {_MOST_MAT_SAMPLES:,} samples at most, not "
                f"{samples:,}: take a part with --between, or write .nc, which MATLAB reads too"
            )
        else:
            labelled(stored.read(part)).save(target, overwrite=force)

    lost, flags, events = outline.lost - samples, outline.flags, len(outline.events)
    lines = [f"Wrote {samples:,} samples to {target}."]
    if lost:
        lines.append(f"{lost:,} samples were lost while recording: t jumps over them.")
    if flags:
        unheld = ", which CSV does not hold" if kind == ".csv" else ""
        lines.append(f"The recording's flags{unheld}: {', '.join(sorted(flags))}.")
    if events and kind == ".csv":
        lines.append(
            f"Of its {events:,} events, CSV holds only the warnings: .nc and .mat hold all."
        )
    values = {"file": str(target), "samples": samples, "lost": lost, "flags": flags}
    report(values | {"events": events}, "\n".join(lines), as_json=as_json)
