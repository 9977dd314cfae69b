from pathlib import Path

from . import PAGES, notebook

for name, page in PAGES.items():
    (Path(__file__).parent.parent / name).write_text(page(), encoding="utf-8")
notebook.FILE.write_text(notebook.notebook(), encoding="utf-8")
