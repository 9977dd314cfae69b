"""Gathers what the built manual holds: `docs/`, a page for each example, and two from the root.

The pages link to each other as they lie in the repository. A site cannot link out of its own
folder, so those links are rewritten here.
"""

import posixpath
import re
import shutil
from pathlib import Path, PurePosixPath

ROOT = Path(__file__).resolve().parents[2]
ROOT_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")
_LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def gather(folder):
    """Fill `folder` with the site's sources, in place of what it held."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", folder, ignore=shutil.ignore_patterns("generate", "*.md"))
    examples = sorted((ROOT / "examples").glob("*.py"))
    pages = [*(ROOT / "docs").rglob("*.md"), *(ROOT / name for name in ROOT_PAGES)]
    for source in [*examples, *pages]:
        text = source.read_text(encoding="utf-8")
        if source in examples:
            text = f"# {source.name}\n\n```python\n{text}```\n"
        else:
            text = _relinked(text, source)
        page = folder / _place(source)
        page.parent.mkdir(exist_ok=True)
        page.write_text(text, encoding="utf-8")


def _place(source):
    """Where a file of the repository lies in the site."""
    place = PurePosixPath(source.relative_to(ROOT).as_posix().removeprefix("docs/"))
    return place.with_suffix(".md") if place.match("examples/*.py") else place


def _relinked(text, source):
    def link(found):
        target = (source.parent / found[0]).resolve()
        if not target.is_relative_to(ROOT) or not target.exists():
            return found[0]
        return posixpath.relpath(_place(target), _place(source).parent)

    return _LINK.sub(link, text)
