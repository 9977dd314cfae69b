import numpy as np
import pytest

from tests.host.analysis.records import double_well


@pytest.fixture(scope="session")
def well():
    return double_well(np.random.default_rng(20), x1=1, copies=120, radians=1000)
