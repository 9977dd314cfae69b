"""The judging of the study, on rows that are made up."""

import math

import numpy as np
import pytest

from docs.generate import equilibrium as report
from docs.generate.pulls import FALSE_ALARM, agreement, pull

THETA_ERROR = 0.006
EXPECTED_ERROR = 0.008
JOINT_ERROR = 0.01
PLANS = 24
REPEATS = 3


def row(theta, q=10, **changes):
    plan = {"bench": "lab", "q": q, "controller": "observer", "clock": 1e6, "sample_rate": 1e6}
    plan |= {"settings": {}, "wells": {}, "mistuned": None, "track": None, "targets": {}}
    found = {"theta": theta, "theta_error": THETA_ERROR, "flags": []}
    return plan | found | {"expected": 1.0, "expected_error": EXPECTED_ERROR} | changes


def study(rng, *, shared=0.0, scale=1.0, bias=0.0):
    """`shared` is the part of the expected θ's variance that a plan's repeats have in common."""
    own_error = math.hypot(THETA_ERROR, EXPECTED_ERROR * math.sqrt(1 - shared))
    rows = {}
    for q in range(PLANS):
        common = rng.normal(0, EXPECTED_ERROR * math.sqrt(shared))
        for repeat in range(REPEATS):
            rows[f"{q}/{repeat}"] = row(1 + bias + scale * rng.normal(common, own_error), q)
    return rows


def share_failing(studies, **faults):
    rng = np.random.default_rng(1)
    return np.mean([not agreement(study(rng, **faults)).good for _ in range(studies)])


def test_a_pull_is_against_the_expected_theta_and_both_errors():
    assert pull(row(0.92, expected=0.9)) == pytest.approx(2)


@pytest.mark.parametrize(
    "changes",
    [
        {"mistuned": {"f0": 1.001}},
        {"track": False, "settings": {"drift": 1}},
        {"expected_error": None},
    ],
)
def test_a_row_that_promises_nothing_is_left_out(changes):
    found = agreement({"fair": row(1.01), "other": row(3.0, **changes)})
    assert (found.count, found.chi2) == (1, pytest.approx(1))


@pytest.mark.parametrize(
    "changes",
    [
        {"mistuned": {}},
        {"track": False, "settings": {"drift": 0}},
        {"track": True, "settings": {"drift": 1}},
        {"warnings": ["θ is expected at 1.00 ± 0.06"]},
    ],
)
def test_every_other_row_counts(changes):
    assert not agreement({"hot": row(1.05, **changes)}).good


def test_a_shared_error_counts_once():
    repeats = {name: row(1 + EXPECTED_ERROR, theta_error=1e-9) for name in "abc"}
    apart = {q: row(1 + EXPECTED_ERROR, q, theta_error=1e-9) for q in range(3)}
    assert [agreement(rows).chi2 for rows in (repeats, apart)] == pytest.approx([1, 3])


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_a_right_controller_seldom_fails_however_much_is_shared(shared):
    studies, most = 600, 2 * FALSE_ALARM
    assert share_failing(studies, shared=shared) < most + 3 * math.sqrt(most / studies)


@pytest.mark.parametrize("fault", [{"scale": 1.6}, {"bias": 2 * JOINT_ERROR}])
def test_errors_that_are_too_small_and_a_bias_both_fail(fault):
    assert share_failing(100, **fault) > 0.95


def test_one_bad_row_among_good_ones_is_named():
    rows = {f"good {q}": row(1 + JOINT_ERROR / 2, q) for q in range(70)} | {"bad": row(0.955, 70)}
    found = agreement(rows)
    assert found.chance > 0.5 and found.outliers == {"bad": pytest.approx(-4.5)}
    assert "fails" in report.summary(rows) and "`bad`: -4.5" in report.summary(rows)


def test_wide_errors_do_not_excuse_a_missed_target():
    hot = {"hot": row(1.1, expected_error=0.1, targets={"theta": 0.05})}
    assert agreement(hot).good and not report.passes(hot)
    assert report.passes({"fine": row(1.01, targets={"theta": 0.05})})
