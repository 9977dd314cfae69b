"""Runs the tutorial, and puts each step's output below it: `python -m docs.generate.tutorial`."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

PAGE = Path(__file__).parents[1] / "tutorial.md"
_STEP = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def rerun(folder):
    """The page with fresh outputs. The steps' files go into `folder`."""
    names = {}

    def step(found):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(found[2], PAGE.name, "exec"), names)
        return found[1] + f"\n```text\n{printed.getvalue()}```\n" * bool(printed.getvalue())

    with contextlib.chdir(folder):
        return _STEP.sub(step, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        PAGE.write_text(rerun(folder), encoding="utf-8")
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, PAGE.parent / "figures" / f"tutorial-{figure.name}")
