"""MkDocs hooks that make a site of pages which were written to be read as files.

The pages link by relative path to the README, to examples and to other files outside docs/. Each such file
becomes a page of the site, and the links follow it there.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MOVED = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
# Code is matched first, so that nothing in it is taken for a link.
LINK = re.compile(r"^```.*?^```|`[^`\n]*`|(?<=\]\()(?![a-z]+:)(?P<path>[^)#\s]+)", re.DOTALL | re.MULTILINE)

_sources = {}


def address(path):
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return MOVED.get(path) or f"source/{path.relative_to(ROOT).as_posix()}.md"


def target(link, source):
    """The file of the repository that a link leads to. MkDocs reports the links that have none."""
    if not link["path"]:
        return None
    path = (source.parent / link["path"]).resolve()
    if path.is_dir():
        path /= "README.md"
    return path if path.is_file() and path.is_relative_to(ROOT) else None


def as_markdown(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{path.suffix[1:]}\n{text}````\n"


def on_config(config):
    """A page that the navigation does not list yet goes at its end."""
    listed = re.findall(r"[\w/.-]+\.md", str(config.nav))
    config.nav += [address(page) for page in sorted(DOCS.rglob("*.md")) if address(page) not in listed]


def on_files(files, config):
    _sources.clear()
    waiting = [*DOCS.rglob("*.md"), *MOVED]
    while waiting:
        if address(path := waiting.pop()) in _sources:
            continue
        _sources[address(path)], text = path, as_markdown(path)
        if not path.is_relative_to(DOCS):
            level = InclusionLevel.INCLUDED if path in MOVED else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, address(path), content=text, inclusion=level))
        if path.suffix == ".md":
            linked = filter(None, (target(link, path) for link in LINK.finditer(text)))
            waiting += [each for each in linked if not each.is_relative_to(DOCS)]


def on_page_markdown(markdown, page, **_):
    here = Path(page.file.src_uri)

    def moved(link):
        path = target(link, _sources[here.as_posix()])
        return Path(os.path.relpath(address(path), here.parent)).as_posix() if path else link[0]

    return LINK.sub(moved, markdown)
