"""The manual is true: its generated pages are current, its links lead somewhere, its code runs."""

import re
import runpy
import shlex
from pathlib import Path

import click
import pytest

from docs.generate import PAGES, tutorial
from docs.generate.commands import root_context
from doublewell.cli.main import cli

ROOT = Path(__file__).parent.parent
ALL_PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", PAGES)
def test_a_generated_page_is_current(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == PAGES[name](), "run `make docs`"


def test_links_lead_somewhere():
    links = [
        (page, target)
        for page in ALL_PAGES
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_commands_shown_are_understood():
    lines = [
        shlex.split(part, comments=True)
        for page in ALL_PAGES
        for block in blocks(page, "sh")
        for part in re.split(r"\n|&&", block.replace("\\\n", " "))
    ]
    commands = [words[1:] for words in lines if words[:1] == ["doublewell"]]
    assert len(commands) > 10
    root = root_context()
    for name, *arguments in commands:
        cli.get_command(root, name).make_context(name, arguments, root)


def test_every_command_has_examples():
    root = root_context()
    for name in cli.list_commands(root):
        command = cli.get_command(root, name)
        assert f"doublewell {name}" in command.get_help(click.Context(command, root, name))


@pytest.mark.parametrize(
    ("page", "says"),
    [
        ("README.md", "switch rate"),
        ("docs/bench.md", "expected θ"),
        ("docs/emulator.md", "samples"),
        ("docs/emulated-bench.md", "The rest is now"),
        pytest.param("docs/potentials.md", "switch rate", marks=pytest.mark.verify),
        ("docs/fast-oscillators.md", "1,000 at 5 MS/s"),
        ("docs/moving-potentials.md", "50 cycles"),
        pytest.param("docs/steady-states.md", "back to back", marks=pytest.mark.verify),
        pytest.param("docs/environment.md", "from the ghost", marks=pytest.mark.verify),
        ("docs/twin.md", "ideal twin"),
        pytest.param("docs/learning.md", "fresh cycles", marks=pytest.mark.verify),
        pytest.param("docs/reacting-protocols.md", "timed out", marks=pytest.mark.verify),
    ],
)
def test_the_python_examples_run(page, says, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DOUBLEWELL_PORT", raising=False)
    if "steady" in page:  # Its ensemble needs the link of the default clock.
        monkeypatch.delenv("DOUBLEWELL_CLOCK")
    Path("example.py").write_text("\n".join(blocks(ROOT / page, "python")), encoding="utf-8")
    runpy.run_path("example.py")
    assert says in capsys.readouterr().out


def test_the_tutorial_runs_and_shows_what_it_prints(tmp_path):
    def labels(page):
        """Each step's first line, less its numbers, which may differ between machines."""
        return [re.sub(r"[\d.]+", "", line) for line in re.findall(r"```text\n(.*)", page)]

    shown = tutorial.PAGE.read_text(encoding="utf-8")
    assert labels(tutorial.rerun(tmp_path)) == labels(shown) != []
    drawn = {figure.name for figure in tmp_path.glob("*.png")}
    assert drawn == set(re.findall(r"figures/tutorial-(\w+\.png)", shown))
