"""A Sphinx extension that makes a site of pages that are plain Markdown in the repository.

It writes the generated pages into docs/generated/, and adds the tables of contents as the pages
are read. The site's order is that of the lists in index.md, so a new page needs only a line there.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import api_pages
import command_pages
from sphinx.application import Sphinx

DOCS = Path(__file__).parents[1]
GENERATED = DOCS / "generated"
_LISTED_PAGE = re.compile(r"^- \[([^]]+)\]\(([\w/-]+)\.md\)", re.MULTILINE)


def _from_the_root(name: str) -> str:
    """A page at the top of the repository, with its links as seen from docs/generated/."""
    text = (DOCS.parent / name).read_text(encoding="utf-8")
    return text.replace("](docs/", "](../").replace("](CHANGELOG.md", "](changelog.md")


def write_generated_pages(app: Sphinx) -> None:
    pages = api_pages.pages() | command_pages.pages()
    pages["changelog.md"] = _from_the_root("CHANGELOG.md")
    # No list names the README. It is built so that its links are checked.
    pages["readme.md"] = "---\norphan: true\nnosearch: true\n---\n" + _from_the_root("README.md")
    GENERATED.mkdir(exist_ok=True)
    for path in GENERATED.iterdir():
        if path.name not in pages:
            path.unlink()
    for name, text in pages.items():
        (GENERATED / name).write_text(text, encoding="utf-8")


def _toctree(entries: Iterable[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def _contents(index: str) -> str:
    """The sidebar: a part for each section of index.md, with the pages that it lists."""
    parts = []
    for section in re.split(r"^## ", index, flags=re.MULTILINE)[1:]:
        caption = section.partition("\n")[0]
        entries = [f"{title} <{page}>" for title, page in _LISTED_PAGE.findall(section)]
        if entries:
            parts.append(_toctree(entries, ":hidden:", f":caption: {caption}"))
    return "".join(parts)


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = source[0].replace("](../CHANGELOG.md", "](generated/changelog.md")
        source[0] += _contents(source[0])
    elif page == "api":
        source[0] += api_pages.summary()
        source[0] += _toctree((f"generated/{name}" for name in api_pages.MODULES), ":hidden:")
    elif page == "command-line":
        source[0] = command_pages.with_links(source[0])
        source[0] += _toctree((f"generated/{name}" for name in command_pages.NAMES), ":hidden:")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_generated_pages)
    app.connect("source-read", add_contents)
    return {"parallel_read_safe": True}
