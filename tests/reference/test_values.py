"""The stored values are the generator's, and the generator is right where theory can tell."""

import math

import pytest

from tests.reference import generate
from tests.reference.values import REFERENCE


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return generate.compiled(tmp_path_factory.mktemp("model"))


def test_every_case_is_stored():
    assert list(REFERENCE) == [*generate.LOOPS, *generate.ERASURES]


@pytest.mark.verify
def test_a_loop_with_no_defect_holds_equilibrium(model):
    theta, error = generate.loop_theta(model, seed=1)
    assert abs(theta - 1) < 4.5 * error < 1e-3


@pytest.mark.verify
@pytest.mark.parametrize("name", REFERENCE)
def test_another_seed_agrees(model, name):
    value, error = generate.value(model, name, seed=2)
    assert abs(value - REFERENCE[name]) < 4.5 * math.hypot(error, REFERENCE[name].error)
