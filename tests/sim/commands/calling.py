"""Runs a command, and reads its JSON."""

import json
import math

from click.testing import CliRunner

from doublewell.cli.main import cli


def run(*arguments):
    return CliRunner().invoke(cli, [str(each) for each in arguments], catch_exceptions=False)


def values(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def near(found, key, expected, also=0.0, *, error_below=None):
    """Within 4.5 errors. The stated one must be small: by default, under a tenth of the value."""
    error = found[f"{key}_error"]
    limit = abs(expected) / 10 if error_below is None else error_below
    assert error < limit, f"{key} is {found[key]} ± {error}, which tells too little"
    return abs(found[key] - expected) < 4.5 * math.hypot(error, also)
