"""`doublewell export`: a recording as CSV."""

from collections.abc import Iterator
from pathlib import Path

import click

from ..errors import SettingError
from ..options import force_option, json_option, report
from ..progress import terminal_progress

_EXAMPLES = """\b
Examples:
  doublewell export run.h5                    writes run.csv
  doublewell export run.h5 -o trace.csv --force
"""


@click.command("export", epilog=_EXAMPLES)
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(), help="The CSV file.  [default: FILE, ending in .csv]"
)
@force_option
@json_option
def export_command(file: Path, output: str | None, force: bool, as_json: bool) -> None:
    """Write a recording's t, x, v and output as CSV."""
    from ..files import check_new
    from ..recording import Recording
    from ..recording.export import write_csv
    from ..recording.reader import open_recording

    with open_recording(file) as stored, terminal_progress() as progress:
        target = check_new(output or file.with_suffix(".csv"), overwrite=force)
        if target.exists() and target.samefile(file.expanduser()):
            raise SettingError(f"{target} is the recording itself: choose another name with -o")

        def blocks() -> Iterator[Recording]:
            done = 0
            for block in stored.blocks():
                progress("Exporting", done / max(stored.length, 1))
                done += len(block)
                yield block

        write_csv(blocks(), target, overwrite=force)

    lost, flags = stored.header.lost - stored.length, stored.header.flags
    lines = [f"Wrote {stored.length:,} samples to {target}."]
    if lost:
        lines.append(f"{lost:,} samples were lost while recording: t jumps over them.")
    if flags:
        lines.append(f"The recording's flags, which CSV does not hold: {', '.join(sorted(flags))}.")
    values = {"file": str(target), "samples": stored.length, "lost": lost, "flags": flags}
    report(values, "\n".join(lines), as_json=as_json)
