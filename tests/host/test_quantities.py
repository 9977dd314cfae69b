"""How numbers are typed, checked and printed: units, estimates and tables."""

import copy
import math

import pytest

from doublewell.support.errors import SettingError
from doublewell.support.estimate import Estimate
from doublewell.support.printing import Tabulated, format_table
from doublewell.support.units import checked, format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("200us", "s", 200e-6),
        ("200 µs", "s", 200e-6),
        ("200μs", "s", 200e-6),
        (" −5mV ", "V", -5e-3),
        ("1MHz", "Hz", 1e6),
        ("1mHz", "Hz", 1e-3),
        ("2.5k", "Hz", 2500),
        ("1e-3", "s", 1e-3),
        (".5s", "s", 0.5),
    ],
)
def test_parse_quantity(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "5mV", "1,5", "2 3", "ms"])
def test_parse_quantity_refuses(text):
    with pytest.raises(SettingError, match="not a finite number in s"):
        parse_quantity(text, "s")


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (200e-6, "s", "200 µs"),
        (-0.05, "V", "-50 mV"),
        (999.96, "Hz", "1 kHz"),
        (0, "V", "0 V"),
        (1e-15, "s", "0.001 ps"),
        (math.inf, "Hz", "inf Hz"),
        (1234.0, "", "1234"),
    ],
)
def test_format_quantity(value, unit, text):
    assert format_quantity(value, unit) == text


@pytest.mark.parametrize("value", [1.001, -2, math.nan, math.inf, "0.5", True, None, 1j, 10**400])
def test_checked_gives_the_name_and_the_range(value):
    assert checked("v1", 1, -1, 1, "V") == 1.0
    with pytest.raises(SettingError, match=r"v1 must be .*from -1 V to 1 V, not"):
        checked("v1", value, -1, 1, "V")


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(1270.314, 0.83, "Hz"), "1.2703 ± 0.0008 kHz"),
        (Estimate(4.497e-6, 4.1e-8, "s"), "4.50 ± 0.04 µs"),
        (Estimate(-1e-6, 1.2e-4, "V"), "-1 ± 120 µV"),
        (Estimate(0.6931, 0.0123, "kT"), "0.693 ± 0.012 kT"),
        (Estimate(1, 3e-64), "1 ± 3e-64"),
        (Estimate(1, math.inf), "1 ± ∞"),
        (Estimate(3e-9, 1e-10), "(3.00 ± 0.10)e-9"),
        (Estimate(0, 0.5), "0.0 ± 0.5"),
        (Estimate(2.5, 0, "V"), "2.5 V"),
        (Estimate(2.5, math.nan), "2.5"),
    ],
)
def test_an_estimate_prints_the_digits_that_its_error_allows(estimate, text):
    assert repr(estimate) == str(estimate) == f"{estimate}" == text


def test_an_estimate_is_a_float_that_keeps_its_error_in_a_copy():
    estimate = copy.deepcopy(Estimate(2, 0.1, "V"))
    assert (estimate, estimate.error, estimate.unit) == (2.0, 0.1, "V")
    assert type(2 * estimate) is float


def test_tables_align_in_text_and_escape_in_html():
    class Result(Tabulated):
        def _rows(self):
            return [("θ", 1.5, "<b>"), ("barrier", "5 kT")]

    assert repr(Result()) == "Result\n  θ        1.5  <b>\n  barrier  5 kT"
    assert "&lt;b&gt;" in Result()._repr_html_()
    assert format_table("Nothing", []) == "Nothing"
