import pytest

from tests.sim.measuring import emulator


@pytest.fixture(scope="session")
def saved():
    """A real calibration of the default emulator."""
    with emulator(seed=1) as ctl:
        return ctl.calibrate()


@pytest.fixture(scope="session")
def saved_file(saved, tmp_path_factory):
    path = tmp_path_factory.mktemp("tracking") / "cal.json"
    saved.save(path)
    return path
