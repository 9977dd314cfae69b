"""`doublewell selftest`."""

from pathlib import Path
from typing import Any

import click

from doublewell.support.options import force_option, json_option, port_option, report

_EXAMPLES = """\b
Examples:
  doublewell selftest --port /dev/ttyUSB1
  doublewell selftest --port ssh://root@rp-f0abcd.local --loopback
  doublewell selftest --port ssh://root@rp-f0abcd.local --report first-run.html
"""


@click.command(epilog=_EXAMPLES)
@port_option
@click.option(
    "--loopback",
    is_flag=True,
    help="Measure gain, offset, delay and the input stage through a cable from output to input. "
    "This drives the output by a quarter of its range: disconnect the actuator first.",
)
@click.option(
    "--report",
    "report_file",
    metavar="FILE",
    help="Run all that needs no oscillator, and write a web page to send to us. It takes in the "
    "loopback test only if that is asked for.",
)
@click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, exists=True, path_type=Path),
    help="The build whose summary goes in the report.  [default: build/BOARD]",
)
@force_option
@json_option
def selftest(
    port: str,
    loopback: bool,
    report_file: str | None,
    directory: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Check a bare board's identity, link and physics.

    The loop is closed on the cantilever inside the bitstream, and the DAC stays at 0 V.
    """
    import doublewell as dw
    from doublewell.support.progress import terminal_progress

    from .. import selftest as tests
    from ..selftest_report import Findings, reported

    findings = Findings()
    stages = [tests.loopback if loopback else tests.bare_board]
    if report_file:
        stages = [tests.resting_input, tests.bare_board, *[tests.loopback] * loopback]
    with (
        reported(findings, report_file, port=port, directory=directory, overwrite=force),
        terminal_progress() as progress,
        dw.connect(port, progress=progress) as controller,
    ):
        findings.identity = identity = controller.identity
        for stage in stages:
            findings.checks += stage(controller, progress, findings.results.__setitem__)
        simulated = controller.simulated

    checks = findings.checks
    failed = [check.name for check in checks if check.passed is not None and not check.passed]
    values: dict[str, Any] = {"passed": not failed, "board": identity.board, "simulated": simulated}
    if loopback:
        values |= {check.name: check.measured for check in checks}
    values |= {"checks": list(map(vars, checks)), "report": report_file}
    written = f"\n\nThe report is in {report_file}." if report_file else ""
    report(values, f"{identity}\n\n{findings.table()}{written}", as_json=as_json)
    if failed:
        hint = " Is the cable in place, and are the ranges set?" if loopback else ""
        raise click.ClickException(f"the self-test failed: {', '.join(failed)}.{hint}")
