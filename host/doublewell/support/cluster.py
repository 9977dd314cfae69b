"""A Dask cluster as an executor for sweeps and searches."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from .errors import DoublewellError, SettingError
from .extras import require_extra

__all__ = ["dask_executor"]


@contextmanager
def dask_executor(address: str, *, timeout: float = 10.0) -> Iterator[Executor]:
    """Connect to the scheduler at `address`. Its workers need this release of doublewell."""
    if not address.strip():
        # Dask would start a cluster of its own.
        raise SettingError("a scheduler needs an address, such as tcp://host:8786")
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DoublewellError(
            f"cannot reach a Dask scheduler at {address!r}, which should be like "
            f"tcp://host:8786: {error}"
        ) from error
    with client:
        yield client.get_executor(pure=False)
