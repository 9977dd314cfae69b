"""The tutorial as a Jupyter notebook, with no outputs: the reader's own run makes those."""

import json
import re

from .tutorial import PAGE

FILE = PAGE.with_suffix(".ipynb")
_BLOCK = re.compile(r"```.*?\n```|\S.*?(?=\n\n|\n\Z)", re.DOTALL)
_FIGURE = re.compile(r"!\[.*\]\(figures/tutorial-(\w+\.png)\)", re.DOTALL)


def _cells(page):
    """Each cell's type and text. A figure becomes code that shows the file that its step saved."""
    cells = []
    imports = "from IPython.display import Image\n\n"
    for block in _BLOCK.findall(page):
        if block.startswith("```text") or f"]({FILE.name})" in block:
            continue
        if block.startswith("```python"):
            cells.append(("code", block.removeprefix("```python\n").removesuffix("\n```")))
        elif figure := _FIGURE.fullmatch(block):
            cells.append(("code", f'{imports}Image("{figure[1]}")'))
            imports = ""
        elif cells and cells[-1][0] == "markdown" and not block.startswith("#"):
            cells[-1] = ("markdown", f"{cells[-1][1]}\n\n{block}")
        else:
            cells.append(("markdown", block))
    return cells


def _cell(number, kind, text):
    cell = {"cell_type": kind, "id": f"cell-{number}", "metadata": {}}
    if kind == "code":
        cell |= {"execution_count": None, "outputs": []}
    return cell | {"source": text.splitlines(keepends=True)}


def notebook():
    """The text of the notebook's file."""
    cells = _cells(PAGE.read_text(encoding="utf-8"))
    document = {
        "cells": [_cell(number, *cell) for number, cell in enumerate(cells, 1)],
        "metadata": {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python"},
        },
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(document, ensure_ascii=False, indent=1, sort_keys=True) + "\n"
