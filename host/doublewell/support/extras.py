"""Optional parts of the installation."""

from importlib.util import find_spec

from .errors import DoublewellError


def require_extra(extra: str, *modules: str) -> None:
    """Raise an error that gives the install command, unless all of `modules` are there."""
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise DoublewellError(
            f"this needs {' and '.join(missing)}. In your doublewell checkout, run: "
            f'pip install ".[{extra}]"'
        )
