import pytest

from tests.host.link.rig import Wire


@pytest.fixture
def wire():
    return Wire()


@pytest.fixture
def ctl(wire):
    with wire.connect() as controller:
        yield controller
