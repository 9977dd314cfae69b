"""`doublewell selftest`."""

import click

from doublewell.support.options import json_option, port_option, report

_EXAMPLES = """\b
Examples:
  doublewell selftest --port /dev/ttyUSB1
  doublewell selftest --port ssh://root@rp-f0abcd.local --loopback
"""


@click.command(epilog=_EXAMPLES)
@port_option
@click.option(
    "--loopback",
    is_flag=True,
    help="Measure gain, offset, delay and the input stage through a cable from output to input. "
    "This drives the output by a quarter of its range: disconnect the actuator first.",
)
@json_option
def selftest(port: str, loopback: bool, as_json: bool) -> None:
    """Check a bare board's identity, link and physics.

    The loop is closed on the cantilever inside the bitstream, and the DAC stays at 0 V.
    """
    import doublewell as dw
    from doublewell.support.printing import format_table
    from doublewell.support.progress import terminal_progress

    from .. import selftest as tests

    with terminal_progress() as progress, dw.connect(port, progress=progress) as controller:
        checks = (tests.loopback if loopback else tests.bare_board)(controller, progress)
        identity, simulated = controller.identity, controller.simulated

    failed = [check.name for check in checks if not check.passed]
    values = {"passed": not failed, "board": identity.board, "simulated": simulated}
    if loopback:
        values |= {check.name: check.measured for check in checks}
    rows = [(c.name, c.measured, c.expected, "ok" if c.passed else "FAILED") for c in checks]
    table = format_table("Self-test", [("", "measured", "expected", ""), *rows])
    report(values | {"checks": list(map(vars, checks))}, f"{identity}\n\n{table}", as_json=as_json)
    if failed:
        hint = " Is the cable in place, and are the ranges set?" if loopback else ""
        raise click.ClickException(f"the self-test failed: {', '.join(failed)}.{hint}")
