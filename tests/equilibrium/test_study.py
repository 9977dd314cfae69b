"""The study's bookkeeping. Its runs are `make equilibrium`."""

import pytest

from docs.generate import equilibrium as report
from doublewell.support.estimate import json_form
from doublewell_sim.url import parse
from tests.equilibrium.rows import ROWS
from tests.equilibrium.runs import measure
from tests.equilibrium.study import description


def test_every_row_has_its_own_seed():
    assert len({parse(row.url)[0].seed for row in ROWS.values()}) == len(ROWS)


def test_every_result_is_of_a_row_as_it_is_planned():
    for name, result in report.results().items():
        planned = description(ROWS[name])
        assert result | planned == result
        assert result.get("seconds", ROWS[name].seconds) == ROWS[name].seconds


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        ({}, "θ 5 % met; rest 0.01 σ0 met"),
        ({"theta": 0.94}, "θ 5 % undecided; rest 0.01 σ0 met"),
        ({"theta": 0.90}, "θ 5 % missed; rest 0.01 σ0 met"),
        ({"theta_error": 0.03}, "θ 5 % missed; rest 0.01 σ0 met"),
        ({"rest": 0.02}, "θ 5 % met; rest 0.01 σ0 missed"),
        ({"flags": ["input_clipped"]}, "θ 5 % missed; rest 0.01 σ0 missed"),
        ({"warnings": ["unsure"]}, "θ 5 % missed; rest 0.01 σ0 missed"),
        ({"refused": "no resonance"}, "θ 5 % missed; rest 0.01 σ0 missed"),
    ],
)
def test_a_target_needs_its_value_a_small_error_and_no_fault(found, verdict):
    result = {"theta": 1.04, "theta_error": 0.02, "rest": 0.005, "flags": []} | found
    result["targets"] = {"theta": 0.05, "rest": 0.01}
    assert report.verdict([result]) == verdict
    assert report.misses_a_target([result]) == ("missed" in verdict)


def test_seeds_are_judged_by_their_mean_and_by_their_scatter():
    def verdict(*thetas):
        plan = {"theta_error": 0.03, "flags": [], "targets": {"theta": 0.05}}
        return report.verdict([plan | {"theta": theta} for theta in thetas])

    assert verdict(1.06, 1.01, 1.02) == "θ 5 % met" and verdict(1.1, 1, 0.9) == "θ 5 % missed"


def test_a_row_with_true_parameters_but_a_late_loop_sees_the_cooling():
    result = json_form(
        measure("sim://?seed=1", seconds=0.5, mistuned={"delay": 10e-6}, track=False)
    )
    # θ = 1/(1 + 2·x1·p0·Q·ω0τ), with p0 = 0.144.
    assert abs(result["theta"] - 0.813) < 4 * result["theta_error"] < 0.08
