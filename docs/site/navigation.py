"""The site's menus, taken from plain lists of links, so that the pages stay plain Markdown."""

import re
import shutil
from pathlib import Path

_LISTED = re.compile(r"^- \[[^\]]+\]\(([^)#]+)\)", re.MULTILINE)
_CONTENTS = {"README", *(f"docs/{part}" for part in ("tutorials", "how-to", "explanation"))}
_CONTENTS |= {"docs/reference", "docs/benchmarks"}
_GENERATED = {"docs/api": "generated/api", "docs/cli": "generated/commands"}
_GENERATED |= {"docs/service": "generated/routes"}


def _add_menu(app, page, source):
    children = _LISTED.findall(source[0]) if page in _CONTENTS else []
    if page == "README":
        children.insert(1, "docs/generated/gallery")
    if page == "docs/published":
        children.append("/benchmarks/published")
    if children:
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(children) + "\n```\n"
    if page in _GENERATED:
        source[0] += f"\n```{{toctree}}\n:maxdepth: 2\n{_GENERATED[page]}\n```\n"


def _add_front_page(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _add_front_page)
