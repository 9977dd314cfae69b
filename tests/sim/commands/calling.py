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


def near(found, key, expected, also=0.0):
    return abs(found[key] - expected) < 4.5 * math.hypot(found[f"{key}_error"], also)
