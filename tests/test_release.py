"""What goes out with a release: one version, the manual's site, and the tutorial's notebook."""

import re
import tomllib
from importlib import import_module
from pathlib import Path

import nbformat
import pytest
from markdown import markdown

import doublewell as dw
from docs.generate import notebook, tutorial
from docs.generate.gather import gather

ROOT = Path(__file__).parent.parent


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


SITE = tomllib.loads(read("zensical.toml"))["project"]


def test_the_package_the_changelog_and_the_citation_give_one_version():
    versions = {
        "the installed package": dw.__version__,
        "CHANGELOG.md": re.search(r"^## (\S+)", read("CHANGELOG.md"), re.MULTILINE)[1],
        "CITATION.cff": re.search(r"^version: (.+)", read("CITATION.cff"), re.MULTILINE)[1],
    }
    stated = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert versions == dict.fromkeys(versions, stated)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    gather(folder)
    return folder


def listed(entry):
    if isinstance(entry, str):
        return [entry]
    parts = entry.values() if isinstance(entry, dict) else entry
    return [page for part in parts for page in listed(part)]


def test_the_navigation_lists_each_page_once(pages):
    """Zensical minds neither a page that is left out, nor an entry that has no page."""
    names = [page.relative_to(pages).as_posix() for page in pages.rglob("*.md")]
    expected = [name for name in names if not name.startswith("examples/")]
    assert sorted(listed(SITE["nav"])) == sorted(expected)


def test_links_and_figures_stay_inside_the_site(pages):
    targets = [
        (page, (page.parent / link).resolve())
        for page in pages.rglob("*.md")
        for link in re.findall(r"\]\(([^)#:]+)[)#]", read(page))
    ]
    inside = {path.resolve() for path in pages.rglob("*")}
    assert [(page.name, target) for page, target in targets if target not in inside] == []
    example = next(target for _, target in targets if target.parent.name == "examples")
    assert read(f"examples/{example.stem}.py") in read(example)


def test_the_reference_names_each_function_that_a_module_would_hide():
    """Of a function and a module with one name, mkdocstrings takes the module and shows neither."""
    entries = re.findall(r"^::: (\S+)", read("docs/api.md"), re.MULTILINE)
    packages = [entry for entry in entries if (ROOT / "host" / entry.replace(".", "/")).is_dir()]
    hidden = [
        f"{package}.{name}.{name}"
        for package in packages
        for name in import_module(package).__all__
        if (ROOT / "host" / package.replace(".", "/") / f"{name}.py").exists()
        and f"{package}.{name}" not in entries
    ]
    assert packages and [entry for entry in hidden if entry not in entries] == []


def test_formulas_become_mathml():
    extensions = SITE["markdown_extensions"]
    page = markdown(
        "If $x < 1$, and not `$y$`:\n\n$$\\frac{a}{b}$$",
        extensions=list(extensions),
        extension_configs=extensions,
    )
    assert re.findall(r'<math [^>]*display="(\w+)"', page) == ["inline", "block"]
    assert "<mfrac>" in page and "<code>$y$</code>" in page and "arithmatex" not in page


def code_cells(document):
    return [cell for cell in document.cells if cell.cell_type == "code"]


def test_the_notebook_is_current():
    assert read(notebook.FILE) == notebook.notebook(), "run `make docs`"


def test_the_notebook_is_valid_and_holds_the_tutorials_steps():
    """test_docs.py runs those steps."""
    document = nbformat.reads(read(notebook.FILE), as_version=4)
    nbformat.validate(document)
    steps = [cell.source for cell in code_cells(document) if "Image(" not in cell.source]
    assert steps == re.findall(r"```python\n(.*?)\n```", read(tutorial.PAGE), re.DOTALL) != []


@pytest.mark.verify
def test_the_notebook_runs_in_a_kernel_and_shows_what_the_tutorial_does(tmp_path, usual_clock):
    from nbclient import NotebookClient

    document = nbformat.read(notebook.FILE, as_version=4)
    NotebookClient(document, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(document) for output in cell.outputs]

    def labels(text):
        """Each line's first word. The numbers may differ between machines."""
        return re.findall(r"^ *([^\s\d]+)", text, re.MULTILINE)

    page = read(tutorial.PAGE)
    printed = "".join(output.text for output in outputs if output.output_type == "stream")
    assert labels(printed) == labels("".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)))
    figures = [output for output in outputs if "image/png" in output.get("data", {})]
    assert len(figures) == page.count("](figures/")
