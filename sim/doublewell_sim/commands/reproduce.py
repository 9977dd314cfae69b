"""`doublewell reproduce`."""

import click

from doublewell.support.options import force_option, json_option, report


@click.command(
    epilog="""\b
Figures:
  spectrum, wells, velocities, theta-x1, theta-map, lockup, tuning-x1,
  tuning-x0, rate

\b
Examples:
  doublewell reproduce --quick
  doublewell reproduce --only rate --only wells --out figures
  doublewell reproduce --scheduler tcp://head-node:8786
"""
)
@click.option(
    "--out",
    type=click.Path(),
    default="doublewell-reproduce",
    show_default=True,
    metavar="DIR",
    help="The folder for the figures, their numbers and the finished runs.",
)
@click.option("--quick", is_flag=True, help="Make every record a fifth as long.")
@click.option(
    "--bench",
    type=click.Choice(["air", "ideal"]),
    default="air",
    show_default=True,
    help="The paper's cantilever, or the theory's, whose friction is constant.",
)
@click.option("--only", multiple=True, metavar="FIGURE", help="Draw this one. May be repeated.")
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Processes to run.  [default: one for each core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@force_option
@json_option
def reproduce(
    out: str,
    quick: bool,
    bench: str,
    only: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Redraw the published figures from the compiled gateware.

    They are those of Dago, Pereda, Ciliberto and Bellon, J. Stat. Mech. (2022). Each is saved with
    its numbers. After an interruption, the same command goes on from the runs that had finished.
    """
    from contextlib import nullcontext

    from doublewell.support.cluster import dask_executor
    from doublewell.support.errors import SettingError
    from doublewell.support.printing import format_table
    from doublewell.support.progress import terminal_progress

    from .. import reproduce as figures

    if workers is not None and scheduler is not None:
        raise SettingError("a cluster has its own workers: give --workers or --scheduler, not both")
    cluster = nullcontext() if scheduler is None else dask_executor(scheduler)
    with cluster as executor, terminal_progress() as progress:
        drawn = figures.reproduce(
            out,
            only=only or figures.FIGURES,
            quick=quick,
            bench=bench,
            executor=executor,
            workers=workers,
            overwrite=force,
            progress=progress,
        )
    listed = {
        each.name: {
            "title": each.title,
            "figure": str(each.figure),
            "numbers": str(each.numbers),
            "runs": [
                {name: value for name, value in run.items() if not isinstance(value, dict)}
                for run in each.runs
            ],
        }
        for each in drawn
    }
    title = "Simulated. Each figure's numbers are beside it, as JSON."
    table = format_table(title, [(each.figure, each.title) for each in drawn])
    report({"simulated": True, "quick": quick, "figures": listed}, table, as_json=as_json)
